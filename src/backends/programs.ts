// The programs that a worker's items have started, for when the worker can no longer lead to them.
import { endTrees } from '../common/process-tree';
import type { Frame } from '../wire/frame';
import type { Watch } from './watchdog';

export class Programs {
  private readonly running = new Map<number, Watch | undefined>();

  /** `watch` has a program ended with the caller. */
  constructor(private readonly watch?: (pid: number) => Watch) {}

  get isEmpty(): boolean {
    return this.running.size === 0;
  }

  take({ index: pid, count }: Frame): void {
    this.running.get(pid)?.end();
    if (count > 0) this.running.set(pid, this.watch?.(pid));
    else this.running.delete(pid);
  }

  /** The worker was let go in good order, so its programs may finish. */
  release(): void {
    for (const watch of this.running.values()) watch?.end();
    this.running.clear();
  }

  end(): void {
    if (this.running.size > 0) endTrees([...this.running.keys()]);
    this.release();
  }
}
