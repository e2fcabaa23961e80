// Where the caller's time goes in one call, and the warning for a call that copies for longer than it computes.

import type { Variables } from '../capture/plan';
import { cpuMs } from '../common/clock';
import { debug, warn } from '../common/debug';
import { spell } from '../common/refusal';
import { isObject } from '../common/values';
import { isBytes, PROPERTY, readContents } from '../objects/contents';
import { isOpaque, walk } from '../objects/walk';

const COSTLY_MS = 2000;
/** Copying an object takes about as long as copying this many bytes; a function, as this many objects. */
const [OBJECT_BYTES, FUNCTION_OBJECTS] = [1000, 50];
const MOST_COUNTED = 200_000;

/** About what it costs to copy `root`, in bytes. `holders` lead to it, and are not counted again. */
function costOf(root: unknown, holders: object[]): number {
  if (!isObject(root)) return typeof root === 'string' ? root.length : 0;
  let cost = 0;
  walk([root], (object, found) => {
    cost += OBJECT_BYTES * (typeof object === 'function' ? FUNCTION_OBJECTS : 1);
    if (isOpaque(object) || holders.includes(object)) return undefined;
    if (isBytes(object)) cost += object.byteLength;
    if (isBytes(object) || found.size >= MOST_COUNTED) return undefined;
    const contents = readContents(object, { sharesMemory: true });
    for (const part of [...contents.slots, ...(contents.list ?? [])])
      cost += typeof part === 'string' ? part.length : 8;
    return contents;
  });
  return cost;
}

/** The path to the costliest of the values, and on into its members for as long as one has most of the cost. */
function costliestOf(values: Variables, holders: object[] = [], least = 0): string {
  const costs = values.map(([, value]) => costOf(value, holders));
  const most = costs.reduce((a, b) => Math.max(a, b), 0);
  if (most <= least) return '';
  const [name, value] = values[costs.indexOf(most)];
  if (!isObject(value) || isOpaque(value) || holders.length > 3) return name;
  const { slots } = readContents(value, { sharesMemory: true });
  const members: Variables = [];
  for (let at = 0; at < Math.min(slots.length, 150); at += 3)
    if (slots[at] === PROPERTY) members.push([spell(slots[at + 1] as PropertyKey), slots[at + 2]]);
  return name + costliestOf(members, [...holders, value], most / 2);
}

const WAYS_OUT = {
  capture: 'Have each worker load it, with perProcess(() => …), or send it once for many calls, with pool.wrap(fn).',
  items: 'Pass a path or an id as the item, and load the data inside fn.',
  results: 'Return less, or write it to a file inside fn and return the path.',
};

export class Costs {
  /** In ms. All but `work` is the caller's own time. Comparing packages is no copying, and is cached. */
  readonly ms = { capture: 0, packages: 0, items: 0, results: 0, work: 0 };
  /** From the batch that took longest for each value. */
  private readonly samples = {
    items: { ms: 0, value: undefined as unknown },
    results: { ms: 0, value: undefined as unknown },
  };
  /** The process's CPU time before the capture. */
  private readonly firstCpuMs = cpuMs();

  add(kind: 'items' | 'results', ms: number, count: number, sample: unknown): void {
    this.ms[kind] += ms;
    if (ms / count > this.samples[kind].ms) this.samples[kind] = { ms: ms / count, value: sample };
  }

  /** Call it when the call is over. `forkOffer` gives a line to add where a fork would spare that copying. */
  report(variables: Variables, shouldWarn: boolean, forkOffer: (kind: 'capture' | 'items') => string): void {
    const { ms, samples } = this;
    debug?.(
      'time in ms: %s',
      Object.entries(ms)
        .map(([name, each]) => `${name} ${Math.round(each)}`)
        .join(', '),
    );
    // On a busy machine the clock also runs while the caller waits for a core, which no value is to blame for.
    const copying = Math.min(ms.capture + ms.items + ms.results, cpuMs() - this.firstCpuMs);
    if (!shouldWarn || copying <= Math.max(COSTLY_MS, ms.work)) return;
    const [kind] = (['capture', 'items', 'results'] as const).toSorted((a, b) => ms[b] - ms[a]);
    const path = costliestOf(kind === 'capture' ? variables : [[kind.slice(0, -1), samples[kind].value]]) || kind;
    const seconds = (each: number): string => `${(each / 1000).toFixed(1)} s`;
    warn(
      `Copying took the caller ${seconds(copying)}, and the items took ${seconds(ms.work)} to compute, so more cores cannot help. \`${path}\` cost most.\n${WAYS_OUT[kind]}${kind === 'results' ? '' : forkOffer(kind)}`,
      'FORKOFF_COSTLY_COPY',
    );
  }
}
