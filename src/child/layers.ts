// The patches that are in force in a worker. A pool's worker holds several jobs, each with a snapshot of its own.
import type { Patches } from '../capture/patches';

export class Layers {
  private laid: Patches[] = [];

  /** Leaves just `wanted` in force, the last on top. */
  arrange(wanted: Patches[]): void {
    const { laid } = this;
    const next = wanted.filter((patches) => !patches.isEmpty);
    let same = 0;
    while (same < laid.length && laid[same] === next[same]) same++;
    for (const patches of laid.slice(same).reverse()) patches.lift();
    for (const patches of next.slice(same)) patches.lay();
    this.laid = next;
  }

  remove(patches: Patches): void {
    this.arrange(this.laid.filter((each) => each !== patches));
  }

  /** Runs `act` with none in force: an address leads through packages and built-ins as they were imported. */
  beneath<T>(act: () => T): T {
    const { laid } = this;
    this.arrange([]);
    try {
      return act();
    } finally {
      this.arrange(laid);
    }
  }
}
