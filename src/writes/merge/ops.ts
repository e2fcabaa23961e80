// An item's log is one list: its result, what it read, then what it wrote. Each entry is one of these numbers, the
// object, and the further fields named here.

/** kind, key */
export const READ = 0;
/** first index, end */
export const READ_RUN = 1;
/** Which keys there are. */
export const READ_SHAPE = 2;
export const READ_ALL = 3;
/** All that the object leads to. */
export const READ_DEEP = 4;
/** offset, end */
export const READ_BYTES = 5;
/** the keys that the item saw, its own among them */
export const READ_KEYS = 6;
/** kind, key, value */
export const SET = 7;
/** kind, key */
export const DELETE = 8;
/** value */
export const PUSH = 9;
/** kind, key, form, amount, what an empty place counts as */
export const ADD = 10;
/** kind, key, what counts as empty, value, and if that is a new group, its other parts */
export const ENSURE = 11;
export const CLEAR = 12;
/** offset, bytes */
export const PUT_BYTES = 13;
/** offset, the name of the typed array, form, amount */
export const ADD_BYTES = 14;
/** a time or a text */
export const PUT_WHOLE = 15;
/** the name of a function of `Object`, its further arguments */
export const RESHAPE = 16;
/** kind, key, what counts as empty, value. As `ENSURE`, for a table that workers keep filled as a memo. */
export const KEEP = 17;

export const LENGTHS = [4, 4, 2, 2, 2, 4, 3, 5, 4, 3, 7, 7, 2, 4, 6, 3, 4, 6];
/** Added to a `PUSH` or an `ADD` whose value is the item's result. */
export const GIVES = 32;

/** What counts as empty. */
export const [NULLISH, FALSY, MISSING] = [1, 2, 3];
/** A tally's form is one of those or 0, and any of these. `STEP` is `++` or `--`. */
export const [SUBTRACTS, REVERSED, STEP, GIVES_OLD] = [4, 8, 16, 32];
/** A fill's form is one of those too, and any of these. */
export const [IS_MEMO, KEEPS_VALUE, IS_NESTED] = [4, 8, 16];
/** What a function is marked as, if a call of it on an object that is not shared needs no tracker. */
export const [TAKES_CALLBACK, NEEDS_NOTHING, IS_OWN_CLASS] = [1, 2, 3];
/** What becomes of an expression's value. */
export const [UNUSED, TAIL, USED] = [0, 1, 2];

export const RESHAPERS = [
  'freeze',
  'seal',
  'preventExtensions',
  'defineProperty',
  'defineProperties',
  'setPrototypeOf',
] as const;

export function isEmpty(form: number, value: unknown, isThere: boolean): boolean {
  const empty = form & 3;
  return empty === NULLISH
    ? value === undefined || value === null
    : empty === FALSY
      ? !value
      : empty === MISSING && !isThere;
}

/** Gives what the place is to hold, and the value of the expression. */
export function tally(form: number, held: unknown, amount: unknown, start: unknown): [sum: unknown, value: unknown] {
  let old = (isEmpty(form, held, held !== undefined) ? start : held) as number;
  const step = (form & STEP && typeof old === 'bigint' ? 1n : amount) as number;
  if (form & STEP && typeof old !== 'bigint') old = Number(old);
  const sum = form & SUBTRACTS ? old - step : form & REVERSED ? step + old : old + step;
  return [sum, form & GIVES_OLD ? old : sum];
}
