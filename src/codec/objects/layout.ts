// What an object's prototype says about how to copy it.

import { indexBuiltins, indexCore, indexLazyBuiltins } from '../../capture/builtins/addresses/catalog';
import { hidden } from '../../capture/builtins/addresses/hidden';
import { hasInstancePrivates } from '../../capture/classes/access';
import { locate } from '../../capture/modules/locate';
import { holdsWeakCollection, indexScopesOf } from '../../capture/modules/packages';
import { context } from '../../common/context';
import { once, upsert } from '../../common/lazy';
import { IN_CALLER, Refusal } from '../../common/refusal';
import { isNative, ownValue } from '../../common/values';
import { type Class, chainFrom, makerOf } from '../../objects/prototypes';
import { externals, isBuiltin } from '../externals';
import { BARE_KINDS, type Kind, LANGUAGE_KINDS, OBJECT_KIND } from './kinds';
import { nodeKinds } from './node-kinds';

export interface Layout {
  /** The nearest built-in prototype. */
  base: object | null;
  /** Whether instances are ordinary objects with nothing but properties. */
  isPlain: boolean;
  /** The classes with private members, base first. */
  privateClasses: Class[];
}

const layouts = new WeakMap<object, Layout>();
export const NO_PROTOTYPE: Layout = { base: null, isPlain: true, privateClasses: [] };

const allKinds = once(() => [...nodeKinds(), ...LANGUAGE_KINDS]);
const kindsByName = once(() => new Map([OBJECT_KIND, ...BARE_KINDS, ...allKinds()].map((kind) => [kind.name, kind])));

function isBuiltinPrototype(prototype: object): boolean {
  if (isBuiltin(prototype)) return true;
  const next = ownValue(prototype, 'next');
  const tag = ownValue(prototype, Symbol.toStringTag);
  const iterates = typeof next === 'function' && (isNative(next) || typeof tag === 'string') ? next : undefined;
  // Some of Node's classes hide behind a getter or a wrapper.
  const declared = Object.getOwnPropertyDescriptor(prototype, 'constructor');
  const maker = makerOf(prototype) ?? declared?.get ?? iterates;
  if (!maker) return false;
  const { home, script } = locate(maker);
  // A result may be one of the package's constants. And a compiled class may keep its private state in weak maps.
  if (home === 'package' && script) indexScopesOf(maker, script, context.depth > 0 ? undefined : holdsWeakCollection);
  if (home === 'builtin' && !externals.has(prototype)) indexBuiltins();
  return home === 'builtin';
}

function builtinName(prototype: object | null): string {
  if (!prototype) return 'Object';
  const tag = ownValue(prototype, Symbol.toStringTag);
  return String(typeof tag === 'string' ? tag : (makerOf(prototype)?.name ?? 'object'));
}

export function layoutOf(prototype: object): Layout {
  return upsert(layouts, prototype, () => {
    indexCore();
    const chain = chainFrom(prototype);
    const at = chain.findIndex(isBuiltinPrototype);
    const base = chain[at] ?? null;
    const privateClasses = (at < 0 ? chain : chain.slice(0, at))
      .map(makerOf)
      .filter(hasInstancePrivates)
      .reverse() as Class[];
    return { base, isPlain: isObjectPrototype(base) && privateClasses.length === 0, privateClasses };
  });
}

function isObjectPrototype(base: object | null): boolean {
  return base === null || Object.getPrototypeOf(base) === null;
}

const WAYS_OUT: [RegExp, string][] = [
  [
    /^(Writ\w+|Transform|PassThrough|Duplex|ServerResponse|IncomingMessage|ClientRequest|Http2\w+|Gzip|Hash|Hmac)$/,
    IN_CALLER,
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

export function kindOf(value: object, { base }: Layout): Kind {
  if (isObjectPrototype(base)) return BARE_KINDS.find((kind) => kind.is(value, Object.prototype)) ?? OBJECT_KIND;
  const kind = findKind(value, base as object);
  if (kind) return kind;
  // Old-style subclasses inherit from these without being one.
  if (/Error$|^(Array|Function)$/.test(builtinName(base)) || base === hidden().Iterator) return OBJECT_KIND;
  // It may be a global such as `performance`. If so, the larger index makes the encoder start again.
  indexLazyBuiltins();
  throw refusal(base as object);
}

export function kindNamed(name: string): Kind {
  const kind = kindsByName().get(name);
  if (!kind)
    throw new Refusal(`an object of the unknown kind ${name}`, 'Use the same version of forkoff on both sides.');
  return kind;
}
