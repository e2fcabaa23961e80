// Checks that a way has led to the same value on both sides of a fork. A script's id, and a function's place in it,
// are the same on both. Heap addresses are not, once a collector has run.

import { signatureOf } from '../../codec/externals';
import { hashOfText, isNative, isObject, isProxy, ownValue, sourceOf, wordsIn } from '../../common/values';
import { internalsOf, liveFunctions, readVariable } from '../../inspect/internals';
import { chainFrom, constructorOf } from '../../objects/prototypes';
import { isOpaque } from '../../objects/walk';

/** The function that stands for a value: itself, a prototype's class, or else its first method. */
export function functionOf(value: unknown): object | undefined {
  if (!isObject(value) || isOpaque(value)) return undefined;
  if (typeof value === 'function') return value;
  const members = Object.values(Object.getOwnPropertyDescriptors(value)).map(({ value, get }) => get ?? value);
  return constructorOf(value) ?? members.find((member) => typeof member === 'function' && !isProxy(member));
}

/** All that were made from one piece of source have the same. */
export function placeOf(fn: object): string {
  if (isNative(fn)) return `${signatureOf(fn)} ${String(ownValue(fn, 'name'))}`;
  const { scriptId, line, column } = internalsOf(fn);
  return `${signatureOf(fn)} ${scriptId}:${line}:${column}`;
}

/** The functions alive that were made from that place. It takes a full collection of garbage. */
export function madeAt(place: string): object[] {
  const length = Number(place.split(' ')[1]);
  return liveFunctions().filter((fn) => !isProxy(fn) && sourceOf(fn).length === length && placeOf(fn) === place);
}

/** What a factory has given to `fn`, as far as that is primitive and `fn` only reads it. */
function givenTo(fn: object): string {
  if (isNative(fn)) return '';
  const source = sourceOf(fn);
  const words = new Set(wordsIn(source));
  const assigned = new Set(source.match(/(?<![.#\w$])[\w$]+(?=\s*(\+\+|--|[-+*/|&?]*=[^=>]))|(?<=\+\+|--)[\w$]+/g));
  const inner = internalsOf(fn).scopes.filter(({ description }) => !/^(Module|Script)$/.test(description));
  const given = inner.flatMap((scope) =>
    Object.getOwnPropertyNames(scope.object)
      .filter((name) => words.has(name) && !assigned.has(name))
      .map((name) => [name, readVariable(scope, name)])
      .filter(([, value]) => /string|number|boolean|bigint/.test(typeof value)),
  );
  return hashOfText(given.join(';'));
}

export function fingerprintOf(value: unknown): string {
  if (typeof value === 'symbol') return value.toString();
  if (!isObject(value) || isProxy(value)) return isObject(value) ? 'proxy' : '';
  const fn = functionOf(value);
  if (!fn) return Object.prototype.toString.call(value);
  const bases = chainFrom(Object.getPrototypeOf(value)).map((base) =>
    signatureOf(typeof base === 'function' ? base : constructorOf(base)),
  );
  return [typeof value, placeOf(fn), givenTo(fn), ...bases].join(', ');
}
