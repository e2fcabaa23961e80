import { builtin } from '../../common/lazy';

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
