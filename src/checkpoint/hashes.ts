// What a checkpoint remembers of the code and the values that made its results.

import type { Program } from '../backends/types';
import type { Plan, Variables } from '../capture/plan';
import { unlessMissing } from '../common/files';
import { builtin, upsert } from '../common/lazy';
import { fileOf } from '../common/urls';
import { isBound, isObject, isProxy, sourceOf } from '../common/values';
import { boundParts } from '../inspect/internals';
import { holdingInspector } from '../inspect/session';
import { stateOf } from '../writes/state';

/** A value may be a secret, so too little of its hash is kept to confirm a guess. */
const VALUE_DIGITS = 8;
const PIECE_LENGTH = 1 << 16;

export function hashOfSources(sources: string[]): string {
  return builtin('crypto').hash('sha256', JSON.stringify(sources.map((source) => source.replaceAll('\r\n', '\n'))));
}

export function hashOfFile(file: string): string | undefined {
  try {
    return hashOfSources([builtin('fs').readFileSync(file, 'utf8')]);
  } catch {
    return undefined;
  }
}

export function sourcesOf(plan: Plan): string[] {
  return [...new Set(plan.sources)].sort();
}

/** Stored checkpoints hold this, so it must never be worked out in another way. */
export function hashOfFn({ parts: [fn], settings: { module } }: Program, plan: Plan): string {
  const file = module && fileOf(module.url);
  const sources = sourcesOf(plan);
  if (module)
    sources.push(module.export, (file && unlessMissing(() => builtin('fs').readFileSync(file, 'utf8'))) ?? module.url);
  if (typeof fn === 'function') sources.push(sourceOf(fn), sourceOf(fn).includes('[native code]') ? fn.name : '');
  return hashOfSources(sources);
}

/** The data under `root`, as far as `isCopied` says that workers get it. */
function hashOfValue(root: unknown, isCopied: (object: object) => boolean): string {
  const hash = builtin('crypto').createHash('sha256');
  const numbers = new Map<object, number>();
  let text = '';
  const add = (value: unknown): void => {
    if (!isObject(value)) text += `${typeof value} ${typeof value === 'string' ? value.length : ''} ${String(value)},`;
    else text += isCopied(value) ? `#${upsert(numbers, value, () => numbers.size)},` : '?,';
    if (text.length < PIECE_LENGTH) return;
    hash.update(text);
    text = '';
  };
  add(root);
  for (const object of numbers.keys()) {
    const { slots, list = [], whole } = stateOf(object, false);
    const hidden = typeof object === 'function' && isBound(object) ? (boundParts(object) ?? []).flat() : [];
    for (const parts of [slots, list, hidden]) for (let at = 0; at < parts.length; at++) add(parts[at]);
    if (whole instanceof Uint8Array) hash.update(whole);
    else add(builtin('util').types.isRegExp(object) ? RegExp.prototype.toString.call(object) : whole);
  }
  return hash.update(text).digest('hex');
}

/** By name. Variables that share one are hashed together. */
export function hashesOfValues(plan: Plan, more: Variables = []): Map<string, string> {
  const { table } = plan;
  const own = new Set(plan.sources);
  const { isModuleNamespaceObject } = builtin('util').types;
  const isCopied = (object: object): boolean => {
    if (isProxy(object)) return false;
    if (typeof object === 'function') return own.has(sourceOf(object)) || isBound(object);
    return table.idOf(object) !== undefined && (!table.fixed.has(object) || isModuleNamespaceObject(object));
  };
  const known = new Map<unknown, string>();
  const byName = new Map<string, Set<string>>();
  holdingInspector(() => {
    for (const [name, value] of [...(plan.variables ?? []), ...more])
      upsert(byName, name, () => new Set()).add(upsert(known, value, () => hashOfValue(value, isCopied)));
  });
  return new Map([...byName].map(([name, all]) => [name, hashOfSources([...all].sort()).slice(0, VALUE_DIGITS)]));
}
