// What the caller has put on the global object and on built-ins, in place of their own members or beside them.

import { loadedPublicModules } from '../../common/node-modules';
import { type Bag, isObject, ownValue } from '../../common/values';
import { untilReleased } from '../../inspect/session';
import { isGenuine } from './genuine';
import { LANGUAGE_GLOBALS, NODE_GLOBALS } from './global-names';

export interface Stub {
  /** Such as `os` and `Array.prototype`. */
  label: string;
  holder: object;
  key: string;
  /** Absent for a value that is no function. */
  fn?: object;
}

export const STUB_LEFT = 'FORKOFF_STUB_LEFT';

type Holder = [label: string, value: object];
export type Mentions = (word: string) => boolean;

/** Methods that the language calls though no source names them. */
const IMPLICIT = /^(toJSON|toString|valueOf)$/;
/** Reading any other of Node's globals may load a large part of Node. */
const HOLDING_GLOBALS = ['console', 'process', 'performance', 'crypto', 'Buffer', 'URL'];
/** Tools hook these to see the program start, fail and end. A worker has its own start and end. */
const HOOKS: Record<string, RegExp> = {
  process:
    /^(_.*|emit|emitWarning|on|off|once|\w+Listeners?|exit|reallyExit|abort|kill|send|disconnect|binding|dlopen|getBuiltinModule)$/,
  Error: /^(_.*|prepareStackTrace)$/,
  // This one hides the wrappers of whoever has replaced it.
  'Function.prototype': /^toString$/,
  // What workers print then goes through the caller's.
  'process.stdout': /^write$/,
  'process.stderr': /^write$/,
};
/** Plain values that tests and scripts set. No look at one tells whether it was, so each is sent if it is mentioned. */
const SETTINGS: Record<string, RegExp> = { process: /^(platform|arch)$/, os: /^EOL$/ };

/** Whether the global is the caller's own, or a function that stands in for the runtime's. */
export function isUserGlobal(name: string): boolean {
  if (!Object.hasOwn(globalThis, name)) return false;
  if (!LANGUAGE_GLOBALS.has(name) && !NODE_GLOBALS.has(name)) return true;
  const value = name === 'fetch' ? globalThis.fetch : ownValue(globalThis, name);
  return typeof value === 'function' && !isGenuine(value);
}

function withPrototype(label: string, value: unknown): Holder[] {
  if (!isObject(value)) return [];
  const prototype = ownValue(value, 'prototype');
  return isObject(prototype)
    ? [
        [label, value],
        [`${label}.prototype`, prototype],
      ]
    : [[label, value]];
}

function globalHolders(mentions: Mentions): Holder[] {
  const language = [...LANGUAGE_GLOBALS].filter((name) => !isUserGlobal(name));
  const streams = (['stdout', 'stderr'] as const).filter((name) => mentions(name) && mentions('process'));
  return [
    // A literal leads to a prototype, with no word of its class.
    ...language.flatMap((name) => withPrototype(name, ownValue(globalThis, name)).slice(mentions(name) ? 0 : 1)),
    ...HOLDING_GLOBALS.filter(mentions).flatMap((name) => withPrototype(name, (globalThis as Bag)[name])),
    ...streams.map((name): Holder => [`process.${name}`, process[name]]),
  ];
}

function stubsOn(holders: Holder[], mentions: Mentions): Stub[] {
  const stubs: Stub[] = [];
  for (const [label, holder] of holders) {
    for (const key of Object.getOwnPropertyNames(holder)) {
      if (!mentions(key) && !IMPLICIT.test(key)) continue;
      const { value, get } = Object.getOwnPropertyDescriptor(holder, key) as PropertyDescriptor;
      const fn = get ?? value;
      const isHook = HOOKS[label]?.test(key);
      if (typeof fn !== 'function') {
        if (SETTINGS[label]?.test(key)) stubs.push({ label, holder, key });
      } else if (!isHook && key !== 'constructor' && !isGenuine(fn, label)) stubs.push({ label, holder, key, fn });
    }
  }
  return stubs;
}

/** The stubs that code can meet which imports nothing, and whose words are those that `mentions` takes. */
export function globalStubs(mentions: Mentions, takesEveryKey = false): Stub[] {
  return stubsOn(globalHolders(mentions), takesEveryKey ? () => true : mentions);
}

/** The same for the built-in modules that the code names, or that `isHeld`. */
export function moduleStubs(
  mentions: Mentions,
  isHeld: (module: object) => boolean = () => false,
  takesEveryKey = false,
): Stub[] {
  const holders = loadedPublicModules()
    .filter((name) => name !== 'module')
    .map((name): Holder => [name, process.getBuiltinModule(`node:${name}`) as object])
    .filter(([name, module]) => name.split('/').some(mentions) || isHeld(module));
  return stubsOn(holders, takesEveryKey ? () => true : mentions);
}

export function globalStub(key: string): Stub {
  const value = key === 'fetch' ? globalThis.fetch : ownValue(globalThis, key);
  return { label: 'globalThis', holder: globalThis, key, fn: typeof value === 'function' ? value : undefined };
}

export const allStubs = untilReleased((): Stub[] => {
  const everyWord = (word: string): boolean => word !== 'stdout' && word !== 'stderr';
  return [
    ...[...LANGUAGE_GLOBALS, ...NODE_GLOBALS].filter(isUserGlobal).map(globalStub),
    ...globalStubs(everyWord),
    ...moduleStubs(everyWord),
  ].filter(({ fn }) => fn);
});
