export const MAX_VALUE_BYTES = 2 ** 30;
export const MAX_PROCESSES = 1024;
export const MAX_NESTING = 8;
export const MAX_DEPTH = 1500;
/** Longer timers overflow and fire at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
/** Functions that one plan copies, besides those that the call was given. */
export const MAX_FUNCTIONS = 50_000;
export const MAX_CAPTURE_MS = 30_000;
/** Batches in flight on one worker. Even with no limit given, an endless source is read a bounded distance ahead. */
export const MAX_CONCURRENCY = 16_384;
/** Of items read ahead from a lazy source, and again of results that wait for their consumer. */
export const MAX_HELD_BYTES = 64 * 2 ** 20;
/** Workers that the calls of one process share. A large machine gets twice its cores. */
export const SHARED_WORKERS = 24;
