// Follows one step of an address.

import type { Address, AddressStart, Key, Step } from '../../codec/externals';
import { upsert } from '../../common/lazy';
import { type Bag, isObject, isProxy } from '../../common/values';
import {
  boundParts,
  internalsOf,
  privateFieldsOf,
  proxyParts,
  readVariable,
  type Scope,
} from '../../inspect/internals';
import { entriesOf } from '../../objects/contents';

export function keyStep(key: string | symbol): Key {
  if (typeof key === 'string') return key;
  const registered = Symbol.keyFor(key);
  return registered === undefined ? { symbol: key.description ?? '' } : { registered };
}

export function keyIn(object: object, key: Key): string | symbol | undefined {
  if (typeof key === 'string') return key;
  if ('registered' in key) return Symbol.for(key.registered);
  return Object.getOwnPropertySymbols(object).find(({ description = '' }) => description === key.symbol);
}

export function partsOf(value: object): unknown[] {
  return isProxy(value)
    ? proxyParts(value)
    : (boundParts(value)?.flatMap((part, at) => (at === 2 ? part : [part])) ?? []);
}

/** Follows steps. It remembers each scope that it looks at, so it must not outlive a change to one. */
export class Follower {
  private readonly scopes = new Map<object, Scope[]>();

  constructor(private readonly load: (origin: AddressStart) => unknown) {}

  resolve([origin, steps]: Address): unknown {
    return steps.reduce((value, step) => (isObject(value) ? this.follow(value, step) : undefined), this.load(origin));
  }

  private follow(value: object, step: Step): unknown {
    if (typeof step === 'string') return (value as Bag)[step];
    if ('prototype' in step) return Object.getPrototypeOf(value);
    if ('private' in step) return privateFieldsOf(value).find(([name]) => name === step.private)?.[1];
    if ('weakKey' in step) return WeakMap.prototype.get.call(value, this.resolve(step.weakKey) as object);
    if ('entry' in step)
      return typeof step.entry === 'string' ? Map.prototype.get.call(value, step.entry) : entriesOf(value)[step.entry];
    if ('scope' in step) {
      const scope = upsert(this.scopes, value, () => internalsOf(value).scopes).at(-1 - step.scope);
      return scope && readVariable(scope, step.name);
    }
    if ('accessor' in step) {
      const key = keyIn(value, step.accessor);
      return key === undefined ? undefined : Object.getOwnPropertyDescriptor(value, key)?.[step.part];
    }
    if ('part' in step) return partsOf(value)[step.part];
    const key = keyIn(value, step);
    return key === undefined ? undefined : (value as Bag)[key];
  }
}
