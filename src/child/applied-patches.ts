// The patches that are in force in a worker. A pool's worker holds several jobs, each with a snapshot of its own.
import type { Patches } from '../common/patches';

export class AppliedPatches {
  private applied: Patches[] = [];

  /** Leaves just `wanted` in force, the last on top. */
  arrange(wanted: Patches[]): void {
    const { applied } = this;
    const next = wanted.filter((patches) => !patches.isEmpty);
    let same = 0;
    while (same < applied.length && applied[same] === next[same]) same++;
    for (const patches of applied.slice(same).reverse()) patches.revert();
    for (const patches of next.slice(same)) patches.apply();
    this.applied = next;
  }

  remove(patches: Patches): void {
    this.arrange(this.applied.filter((each) => each !== patches));
  }

  /** Runs `act` with none in force: an address leads through packages and built-ins as they were imported. */
  beneath<T>(act: () => T): T {
    const { applied } = this;
    this.arrange([]);
    try {
      return act();
    } finally {
      this.arrange(applied);
    }
  }
}
