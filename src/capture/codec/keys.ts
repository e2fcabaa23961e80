// Which own properties of an object are copied.
import { builtin, upsert } from '../../common/lazy';
import { isOverlay, standIns } from '../classes/stand-in';
import { ARGUMENTS_KIND, ARRAY_KIND, type Kind } from './kinds';

const SHORT = 256;
const BRIEF = {
  maxArrayLength: 0,
  depth: 0,
  customInspect: false,
  breakLength: Number.POSITIVE_INFINITY,
  colors: false,
};

/** Whether a list has properties besides its elements. Listing a long one's keys would make a string of each index. */
export function mayHaveExtraKeys(list: ArrayLike<unknown>): boolean {
  const isArray = Array.isArray(list);
  if (list.length <= SHORT) return Reflect.ownKeys(list).at(-1) !== (isArray ? 'length' : lastIndex(list));
  const text = builtin('util').inspect(list, { ...BRIEF, showHidden: isArray });
  return !/ more items(, \[length\]: \d+)? \]$/.test(text);
}

function lastIndex({ length }: ArrayLike<unknown>): string | undefined {
  return length === 0 ? undefined : String(length - 1);
}

const internalSymbols = new Map<Kind, Set<string>>();

export function keysOf(value: object, kind: Kind, head: unknown[]): PropertyKey[] {
  if (kind === ARGUMENTS_KIND) return [];
  if (kind.indexed) {
    const list = value as ArrayLike<unknown>;
    if (!ArrayBuffer.isView(value))
      return Reflect.ownKeys(value).slice(list.length === undefined ? 0 : list.length + 1);
    return mayHaveExtraKeys(list) ? Reflect.ownKeys(value).slice(list.length) : [];
  }
  let keys = Reflect.ownKeys(value);
  if (kind === ARRAY_KIND) keys = keys.filter((key) => key !== 'length');
  if (standIns.has(value)) keys = keys.filter((key) => !isOverlay(Object.getOwnPropertyDescriptor(value, key)));
  if (!kind.internalKeys) return keys;
  // Only an emitter is meant to be extended. On Node's other objects every symbol is Node's own.
  if (kind.name !== 'EventEmitter') return keys.filter((key) => typeof key === 'string');
  const internal = upsert(
    internalSymbols,
    kind,
    () => new Set(Object.getOwnPropertySymbols(kind.make(...head)).map(String)),
  );
  return keys.filter((key) => typeof key === 'string' || !internal.has(String(key)));
}
