// The calls that stop early.
import type { Outcome } from '../schedule/sink';
import { Call } from './call';
import type { Request } from './start';
import { Window } from './window';

/** Looks for an item whose result is `wanted`. With `mustBeFirst`, it waits until every earlier item is known. */
async function search(request: Request, wanted: boolean, mustBeFirst: boolean): Promise<{ item: unknown } | undefined> {
  const window = new Window();
  let found: { item: unknown } | undefined;
  const match = ({ values = [], isHole }: Outcome): number =>
    isHole ? -1 : values.findIndex((value) => Boolean(value) === wanted);
  const take = (outcome: Outcome, call: Call): void => {
    const at = match(outcome);
    window.used += outcome.items.length;
    if (at < 0) return;
    found ??= { item: outcome.items[at] };
    void call.stop();
  };
  const glance = (outcome: Outcome, call: Call): void => {
    const at = match(outcome);
    if (at >= 0 && mustBeFirst) call.cutOff(outcome.start + at + 1);
    else if (at >= 0) take(outcome, call);
  };
  const isLast = (value: unknown): boolean => Boolean(value) === wanted;
  await new Call(request, {
    returns: 'boolean',
    isOrdered: () => true,
    failsInOrder: true,
    window,
    glance,
    take,
    isLast,
    needsItem: isLast,
  }).done;
  return found;
}

export async function find(request: Request): Promise<unknown> {
  return (await search(request, true, true))?.item;
}

export async function some(request: Request): Promise<boolean> {
  return (await search(request, true, false)) !== undefined;
}

export async function every(request: Request): Promise<boolean> {
  return (await search(request, false, false)) === undefined;
}
