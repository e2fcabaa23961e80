// Prepares a program for workers that start empty: the closure is captured.

import { ItemParts } from '../capture/item-parts';
import type { Plan } from '../capture/plan';
import { takesThird } from '../capture/self-contained';
import { now } from '../common/clock';
import type { AnyFunction } from '../common/values';
import { type CheckedImport, importAfresh } from '../packages/caller/fresh-import';
import { planOf } from '../packages/caller/plan';
import type { PlanParts } from '../wire/settings';
import { bufferOf, isMemory } from '../writes/bytes/changes';
import { type Loop, listedBytes, useIn } from '../writes/bytes/program';
import { ProgramWrites } from '../writes/caller';
import { Costs } from './costs';
import { openDescriptors } from './descriptors';
import { relayIfRedirected } from './streams';
import type { ProgramRequest, RemoteProgram } from './types';

const LABELS = ['fn', 'thisArg', 'items', 'setup', 'teardown', 'writes', 'writes'];

/** `map` gives fn the whole array as its third argument. That is copied only if fn would see it. */
export function partsToCapture({ parts, settings }: Pick<ProgramRequest, 'parts' | 'settings'>): PlanParts {
  const isUnseen = settings.call === 'map' && parts[2] !== undefined && !takesThird(parts[0] as AnyFunction);
  return isUnseen ? (parts.with(2, undefined) as PlanParts) : parts;
}

/** Throws a `CaptureError`. With `looksAlways`, workers look for lost writes after every batch. */
export function capturedProgram(draft: ProgramRequest, looksAlways = false): RemoteProgram {
  const [fn, , , , , list, memories] = draft.parts;
  if (!list || !memories?.length) return capture(draft, looksAlways);
  const loopOf = ({ plan }: Captured): Loop => ({ fn, items: draft.items, plan: () => plan });
  // Comparison shows no read. Code that reads the bytes is rewritten, so that tallies add up and stale reads are found.
  let program = capture({ ...draft, merges: !list.every(isMemory) }, looksAlways);
  if (!program.writes && useIn(loopOf(program), memories) === 'read') program = capture(draft, looksAlways);
  return { ...program, bytes: listedBytes(list, memories, loopOf(program)) };
}

type Captured = RemoteProgram & { plan: Plan };

function capture(draft: ProgramRequest, looksAlways: boolean): Captured {
  const parts = partsToCapture(draft);
  const { settings, trustsPlan, merges, list, items, narrows } = draft;
  const [fn, thisArg, array, setup, teardown] = parts;
  const { module, call, warns = true } = settings;
  relayIfRedirected(settings);
  const isCall = call === 'map' || call === 'thunk';
  const watches = !module && !settings.isBase && (merges || (warns && !list));
  const inputs = merges && items ? [thisArg, ...(narrows ? [] : Array.from(items))] : undefined;
  const watched = { fn, setup, teardown, list, dropsResults: settings.returns === 'nothing', given: inputs };
  const writes = watches ? new ProgramWrites(watched, merges, isCall, warns) : undefined;
  let freshImport: CheckedImport | undefined;
  const planOptions = {
    roots: call === 'thunk' ? [...parts, ...(array as unknown[])] : parts,
    hooks: writes?.hooks,
    warns,
    setup,
    base: draft.base?.program.plan,
    importAfresh(...given: Parameters<typeof importAfresh>) {
      freshImport = importAfresh(...given);
      return freshImport;
    },
    narrows,
    listedMemory: parts[6] && new Set(parts[6].map(bufferOf)),
    importOwn: module !== undefined,
    sharesMemory: settings.sharesMemory,
    thisArg: draft.hasThisArg ? { value: thisArg } : undefined,
  };
  const costs = isCall ? new Costs() : undefined;
  const began = now();
  const plan = planOf(
    parts.map((value, at) => [LABELS[at], value]),
    planOptions,
  );
  if (plan.variables && !settings.sharesMemory) settings.descriptors = openDescriptors(plan.variables);
  settings.writes = writes && { ...writes.settings, looksAlways };
  const program = { parts, settings, plan, transfer: plan, writes, trustsPlan, freshImport };
  if (!costs) return program;
  costs.ms.packages = plan.packagesMs;
  costs.ms.capture = now() - began - plan.packagesMs;
  const seesOnlyItem = fn && call === 'map' && !merges && !list?.length && array === undefined;
  const itemParts = seesOnlyItem
    ? new ItemParts(fn as AnyFunction, plan.sources, () => plan.reachesPackages)
    : undefined;
  return { ...program, costs, itemParts };
}
