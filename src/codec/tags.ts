// Checkpoints store these numbers: never change or reuse one. docs/formats.md describes what follows each.

export const UNDEFINED = 0;
export const NULL = 1;
export const FALSE = 2;
export const TRUE = 3;
export const INT = 4;
export const FLOAT = 5;
export const STRING = 6;
export const LONG_STRING = 7;
export const BIGINT = 8;
export const HOLE = 9;
export const ARRAY = 10;
export const ROW = 11;
export const INSTANCE = 12;
export const OBJECT = 13;
export const BYTES = 14;
export const SEEN = 15;
export const SYMBOL = 16;
export const REGISTERED_SYMBOL = 17;
export const EXTERNAL = 18;
export const NAMED = 19;
export const DATE = 20;
export const HOLLOW_OBJECT = 21;
// The rest carry code, or refer to a plan, and never appear in a checkpoint.
export const SHARED = 32;
export const MAYBE_SHARED = 33;
export const FUNCTION = 34;
export const PROTOTYPE_OF = 35;
export const BOUND = 36;
export const PROXY = 37;
export const PROMISE = 38;
export const MADE_BY_NODE = 39;
export const PARTIAL = 40;
export const LOADER = 41;
export const TRAP = 42;
export const UNMADE = 43;
export const SETTLED = 44;
export const OF_BATCH = 45;
export const MAYBE_OF_BATCH = 46;
export const MAYBE_EXTERNAL = 47;
export const SENT_CODE = 48;
export const IN_CALLER = 49;
export const CELL = 50;
export const LIVE_PROMISE = 51;
export const SIGNAL = 52;
export const CONTROLLER = 53;
export const CALLERS_LIVE = 54;
export const LIVE_AS = 55;
export const INHERITED = 56;

/** After a value that is no primitive come any number of these steps, then `END`. */
export const END = 0;
export const WEAK_ENTRY = 1;
export const FILL_OBJECT = 2;
export const FILL_FUNCTION = 32;
export const PATCH = 33;
export const CHANGE = 34;
export const CODE = 35;
export const SUPPLY = 36;
export const UNSET = 37;
export const WATCH = 38;
export const KEEP_CODE = 39;

/** A property's flags. */
export const ENUMERABLE = 1;
export const CONFIGURABLE = 2;
export const WRITABLE = 4;
export const ACCESSOR = 8;

/** How an object is locked. */
export const OPEN = 0;
export const CLOSED = 1;
export const FROZEN = 2;
