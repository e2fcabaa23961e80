// biome-ignore lint/suspicious/noExplicitAny: stands for every function, whatever its parameters
export type AnyFunction = (...args: any[]) => unknown;
export type Bag = Record<PropertyKey, unknown>;

export const isProxy: (value: unknown) => boolean = process.getBuiltinModule('util').types.isProxy;

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof (value as Bag).then === 'function';
}

/** An own data property's value. Runs no getter. */
export function ownValue(object: object, key: PropertyKey): unknown {
  return Object.getOwnPropertyDescriptor(object, key)?.value;
}

export function sourceOf(fn: object): string {
  return Function.prototype.toString.call(fn);
}

export function isNative(fn: object): boolean {
  return /^function[^{]*\{\s*\[native code\]\s*\}$/.test(sourceOf(fn));
}

/** Whether it is a function with a text and scopes of its own: no proxy, no bound one and none of the runtime's native ones. */
export function hasSource(value: unknown): value is AnyFunction {
  return typeof value === 'function' && !isProxy(value) && !isNative(value);
}

export function isBound(fn: object): boolean {
  return isNative(fn) && String(ownValue(fn, 'name')).startsWith('bound ');
}

export function messageOf(error: unknown): string {
  const message = isObject(error) ? (error as Bag).message : error;
  return String(message ?? 'no message');
}

export function codeOf(error: unknown): unknown {
  return isObject(error) ? (error as Bag).code : undefined;
}

export function noop(): void {}

export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T | PromiseLike<T>): void;
  reject(reason: unknown): void;
}

export function deferred<T = void>(): Deferred<T> {
  const handle = {} as Deferred<T>;
  handle.promise = new Promise<T>((resolve, reject) => {
    handle.resolve = resolve;
    handle.reject = reject;
  });
  return handle;
}

export function wordsIn(source: string): string[] {
  return source.match(/#?[\w$]+/g) ?? [];
}

/** Tells texts apart. It is quick, and no defence against one that was made to collide. */
export function hashOfText(text: string): string {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return `${text.length} ${hash >>> 0}`;
}

/**
 * A number that was read from bytes may be a double to V8, though it is whole. Stored as an `id`, that changes the layout of
 * the program's own objects which start with that key (src/objects/map-updater.cc). A fork then copies each as it reads it.
 */
export const asSmallInteger = (number: number): number => ((number | 0) === number ? number | 0 : number);
