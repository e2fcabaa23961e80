// The programs that a worker's items have started, for when the worker can no longer lead to them.
import { endTrees } from '../common/process-tree';
import { noop } from '../common/values';
import type { Frame } from '../wire/frame';

export class Programs {
  private readonly running = new Map<number, () => void>();

  /** `watch` has a program ended with the caller, and gives the way to call that off. */
  constructor(private readonly watch: (pid: number) => () => void = () => noop) {}

  take({ index: pid, count }: Frame): void {
    this.running.get(pid)?.();
    if (count > 0) this.running.set(pid, this.watch(pid));
    else this.running.delete(pid);
  }

  /** The worker was let go in good order, so its programs may finish. */
  release(): void {
    for (const unwatch of this.running.values()) unwatch();
    this.running.clear();
  }

  end(): void {
    if (this.running.size > 0) endTrees([...this.running.keys()]);
    this.release();
  }
}
