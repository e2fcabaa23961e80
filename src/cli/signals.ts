import { builtin } from '../common/lazy';

export interface SignalHandlers {
  /** `now` is set for SIGTERM, and for a second SIGINT or SIGQUIT. `status` is the one to exit with. */
  stop(now: boolean, status: number): void;
  report?(): void;
}

/** Gives the way to stop listening. */
export function onSignals({ stop, report }: SignalHandlers): () => void {
  const { signals } = builtin('os').constants;
  let wasAsked = false;
  const listeners = (['SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR2', 'SIGINFO'] as const)
    .filter((name) => name in signals)
    .map((name) => {
      const listener = (): void => {
        if (name === 'SIGUSR2' || name === 'SIGINFO') {
          report?.();
          return;
        }
        stop(wasAsked || name === 'SIGTERM', 128 + signals[name]);
        wasAsked = true;
      };
      process.on(name, listener);
      return [name, listener] as const;
    });
  return () => {
    for (const [name, listener] of listeners) process.off(name, listener);
  };
}
