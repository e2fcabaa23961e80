// Waits for a promise or a signal in a way that can be called off, and adds one listener however many wait.

import { soon } from './clock';
import { upsert } from './lazy';

/** For a signal, it is told of the reason as a promise's value. */
export type Follower = (isFulfilled: boolean, value: unknown) => void;

const signals = new WeakMap<AbortSignal, { listeners: Set<() => void>; tellAll(): void }>();
const promises = new WeakMap<object, { followers: Set<Follower>; outcome?: Parameters<Follower> }>();

/** Gives the way to stop listening. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const { listeners, tellAll } = upsert(signals, signal, () => ({
    listeners: new Set<() => void>(),
    tellAll() {
      for (const each of [...listeners]) if (listeners.has(each)) each();
    },
  }));
  if (listeners.size === 0) signal.addEventListener('abort', tellAll);
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', tellAll);
  };
}

function entryOf(promise: Promise<unknown>): NonNullable<ReturnType<typeof promises.get>> {
  return upsert(promises, promise, () => {
    const settle = (...outcome: Parameters<Follower>): void => {
      const entry = entryOf(promise);
      entry.outcome = outcome;
      for (const follower of entry.followers) follower(...outcome);
      entry.followers.clear();
    };
    Promise.prototype.then.call(
      promise,
      (value) => settle(true, value),
      (reason) => settle(false, reason),
    );
    return { followers: new Set() };
  });
}

export function isSignal(value: object): value is AbortSignal {
  return (value as AbortSignal)[Symbol.toStringTag as never] === 'AbortSignal';
}

/** From now on, a rejection of the promise counts as handled. */
export function expectOutcome(value: object): void {
  if (!isSignal(value)) entryOf(value as Promise<unknown>);
}

/** `follower` is called once, and never before this returns. Gives the way to stop following. */
export function follow(value: object, follower: Follower): () => void {
  let isOver = false;
  const tell: Follower = (...outcome) => {
    if (!isOver) follower(...outcome);
    isOver = true;
  };
  let stop: () => unknown;
  if (isSignal(value)) {
    stop = onAbort(value, () => tell(true, value.reason));
    if (value.aborted) soon(() => tell(true, value.reason));
  } else {
    const { followers, outcome } = entryOf(value as Promise<unknown>);
    if (outcome) soon(() => tell(...outcome));
    else followers.add(tell);
    stop = () => followers.delete(tell);
  }
  return () => {
    isOver = true;
    stop();
  };
}
