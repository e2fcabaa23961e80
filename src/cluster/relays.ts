// The children of one machine. A child keeps to one call until that is over, so calls that overlap get more children
// than can run at once.
import type { Launch } from '../common/launch';
import type { Frame } from '../wire/frame';
import { Relay } from './relay';

const MOST_PER_PLACE = 4;

export class Relays {
  /** The one that was used last comes last. */
  readonly all = new Set<Relay>();

  constructor(
    private readonly size: number,
    private readonly launch: Launch,
  ) {
    this.balance();
  }

  private start(): Relay {
    const relay: Relay = new Relay(this.launch, () => this.all.delete(relay));
    this.all.add(relay);
    return relay;
  }

  private get open(): Relay[] {
    return [...this.all].filter(({ state }) => state !== 'closing');
  }

  /** An idle child that has the job with this key, or else one that has none. */
  idleFor(key: string): Relay | undefined {
    const idle = this.open.filter(({ isIdle }) => isIdle);
    return idle.find(({ loaded }) => loaded?.key === key) ?? idle.findLast(({ loaded }) => !loaded);
  }

  take(key: string, parts: Frame[]): Relay {
    if (!this.idleFor(key) && this.open.length >= this.size * MOST_PER_PLACE)
      this.open.find(({ isIdle }) => isIdle)?.drop();
    const relay = this.idleFor(key) ?? this.start();
    const taken = new Set(this.open.map(({ loaded }) => loaded?.key === key && loaded.workerId));
    let workerId = 1;
    while (taken.has(workerId)) workerId++;
    if (!relay.loaded) relay.bind(key, workerId, parts);
    this.all.delete(relay);
    this.all.add(relay);
    return relay;
  }

  /** Gives whether every child has forgotten the job. One that is busy does so later. */
  drop(key: string): boolean {
    for (const relay of this.all) if (relay.loaded?.key === key && relay.isIdle) relay.drop();
    return ![...this.all].some(({ loaded }) => loaded?.key === key);
  }

  /** Keeps a child ready for each place, and no more. */
  balance(): void {
    for (const relay of this.open) if (!relay.loaded && this.open.length > this.size) relay.end();
    for (let missing = this.size - this.open.length; missing > 0; missing--) this.start();
  }
}
