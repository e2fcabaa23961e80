// A forked worker has the library's own state too. What that holds of processes and descriptors is the caller's.

const resets: (() => void)[] = [];

/** `reset` runs in each worker that is forked from this process, before its first item. */
export function afterFork(reset: () => void): void {
  resets.push(reset);
}

export function resetAfterFork(): void {
  for (const reset of resets) reset();
}
