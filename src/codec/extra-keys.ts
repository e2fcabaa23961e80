import { builtin } from '../common/lazy';
import { IS_BUN } from '../load/runtime';

const SHORT = 256;
/** Bun has no quick way to tell, and would take a second for each MB. */
const MOST_LISTED_IN_BUN = 65_536;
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
  if (IS_BUN && !isArray && list.length > MOST_LISTED_IN_BUN) return false;
  if (list.length <= SHORT || IS_BUN) return Reflect.ownKeys(list).at(-1) !== (isArray ? 'length' : lastIndex(list));
  const text = builtin('util').inspect(list, { ...BRIEF, showHidden: isArray });
  return !/ more items(, \[length\]: \d+)? \]$/.test(text);
}

function lastIndex({ length }: ArrayLike<unknown>): string | undefined {
  return length === 0 ? undefined : String(length - 1);
}
