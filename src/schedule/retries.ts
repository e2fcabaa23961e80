import { MAX_TIMER_MS } from '../common/limits';

/** How often, and when, a failed item is tried again. */
export interface Retries {
  /** How many more times it may run. */
  count: number;
  /** The wait before each new try, in ms; or a function of the try that failed, counted from 1. */
  delay?: number | ((attempt: number) => number);
  /** Whether this error is worth another try. */
  // biome-ignore lint/suspicious/noExplicitAny: as in a promise's `catch`
  when?: (error: any) => boolean;
}

/** Gives the wait before the next try, or `undefined` if there is to be none. */
export type RetryPolicy = (error: unknown, attempts: number) => number | undefined;

export function retryPolicy(retries: number | Retries | undefined): RetryPolicy | undefined {
  const { count, delay = 0, when }: Retries = typeof retries === 'object' ? retries : { count: retries ?? 0 };
  if (count === 0) return undefined;
  return (error, attempts) => {
    if (attempts > count || (when && !when(error))) return undefined;
    return Math.min(MAX_TIMER_MS, Math.max(0, Number(typeof delay === 'function' ? delay(attempts) : delay) || 0));
  };
}
