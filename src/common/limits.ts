export const MAX_VALUE_BYTES = 2 ** 30;
export const MAX_PROCESSES = 1024;
export const MAX_NESTING = 8;
export const MAX_DEPTH = 1500;
/** Longer timers overflow and fire at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
