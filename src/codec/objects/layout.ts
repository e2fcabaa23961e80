// Finds the kind of an object, or refuses it.

import { once } from '../../common/lazy';
import { IN_CALLER, Refusal } from '../../common/refusal';
import { ownValue } from '../../common/values';
import { constructorOf } from '../../objects/prototypes';
import { type Classes, isObjectPrototype, type Layout } from '../classes';
import { BARE_KINDS, type Kind, LANGUAGE_KINDS, OBJECT_KIND } from './kinds';
import { nodeKinds } from './node-kinds';

const ITERATOR_PROTOTYPE = Object.getPrototypeOf(Object.getPrototypeOf([].values()));

const allKinds = once(() => [...nodeKinds(), ...LANGUAGE_KINDS]);
const kindsByName = once(() => new Map([OBJECT_KIND, ...BARE_KINDS, ...allKinds()].map((kind) => [kind.name, kind])));

function builtinName(prototype: object | null): string {
  if (!prototype) return 'Object';
  const tag = ownValue(prototype, Symbol.toStringTag);
  return String(typeof tag === 'string' ? tag : (constructorOf(prototype)?.name ?? 'object'));
}

const WAYS_OUT: [RegExp, string][] = [
  [/^(Writ\w+|ServerResponse|IncomingMessage|ClientRequest|Http2\w+)$/, IN_CALLER],
  [
    /^(Transform|PassThrough|Duplex|Gzip|Hash|Hmac)$/,
    `If each process can have its own, make it inside fn, or with perProcess(() => …). Otherwise: ${IN_CALLER}`,
  ],
  [/Generator|Iterator/, 'Turn it into an array first: [...it].'],
  [/^Abort/, 'Pass the signal as an option instead: forkoff(items, fn, { signal }).'],
  [/^Intl\./, 'Make it inside fn: its resolved options do not give the same formatter again.'],
];

function refusal(base: object): Refusal {
  const name = builtinName(base);
  const label = /^(Socket|Server)$/.test(name) ? `net.${name}` : name;
  return new Refusal(
    `${/^[aeiou]/i.test(label) ? 'an' : 'a'} ${label}`,
    WAYS_OUT.find(([pattern]) => pattern.test(name))?.[1],
  );
}

export function findKind(value: object, base: object): Kind | undefined {
  return allKinds().find((each) => each.is(value, base));
}

export function kindOf(value: object, { base }: Layout, classes: Classes): Kind {
  if (isObjectPrototype(base)) return BARE_KINDS.find((kind) => kind.is(value, Object.prototype)) ?? OBJECT_KIND;
  const kind = findKind(value, base as object);
  if (kind) return kind;
  // Old-style subclasses inherit from these without being one.
  if (/Error$|^(Array|Function)$/.test(builtinName(base)) || base === ITERATOR_PROTOTYPE) return OBJECT_KIND;
  // It may be a global such as `performance`. If so, the larger index makes the encoder start again.
  classes.searchFurther();
  throw refusal(base as object);
}

export function kindNamed(name: string): Kind {
  const kind = kindsByName().get(name);
  if (!kind)
    throw new Refusal(`an object of the unknown kind ${name}`, 'Use the same version of forkoff on both sides.');
  return kind;
}
