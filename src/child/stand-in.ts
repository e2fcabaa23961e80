// Loaded before a launcher such as a TypeScript runner. The script that this is told to run does not exist, and stands for
// the worker's file.

import { STAND_IN } from '../common/launch';
import { builtin } from '../common/lazy';
import type { AnyFunction, Bag } from '../common/values';

export function leadStandInTo(start: () => void): void {
  const { Module } = builtin('module');
  const isStandIn = (name: unknown): boolean => String(name).endsWith(STAND_IN);
  const [statics, methods] = [Module as unknown as Bag, Module.prototype as unknown as Bag];
  const [resolve, load] = [statics._resolveFilename, methods.load] as AnyFunction[];
  // The worker's own workers must not take this for the caller's flag.
  process.execArgv.splice(0, 2);
  statics._resolveFilename = function (this: unknown, name: string, ...rest: unknown[]): unknown {
    if (!isStandIn(name)) return resolve.call(this, name, ...rest);
    return process.argv.find(isStandIn);
  };
  methods.load = function (this: unknown, file: string): unknown {
    return isStandIn(file) ? start() : load.call(this, file);
  };
}
