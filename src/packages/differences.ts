// Lists the places in which paired objects and scopes differ from the description.

import { installedRoot } from '../capture/modules/ownership';
import type { Key, ModuleFile, Step } from '../codec/externals';
import { UNINITIALIZED } from '../inspect/internals';
import { weakEntry } from '../objects/contents';
import type { Token } from './description';
import { BYTES, EXPORT, keyOfSlot, PART, PRIVATE, PROTOTYPE } from './outline';
import { type Pair, type PairedScope, type Pairing, positionsIn } from './pairing';

export type ChangedPlace =
  | { kind: 'property'; key: Key }
  | { kind: 'private'; name: string }
  | { kind: 'variable'; name: string; scope: PairedScope }
  | { kind: 'weak'; key: Pair }
  | { kind: 'prototype' | 'list' | 'bytes' };

export type Change = ChangedPlace & {
  /** Names the place alike in every process that is compared with one description. */
  id: string;
  /** The object; for a variable, a function that sees it. */
  holder: Pair;
  slot?: string;
  value: unknown;
  /** What a fresh import has there. */
  was: Token[];
};

function placeOf(slot: string): ChangedPlace | undefined {
  if (slot[0] === PROTOTYPE) return { kind: 'prototype' };
  if (slot[0] === BYTES) return { kind: 'bytes' };
  if (slot[0] === PRIVATE) return { kind: 'private', name: slot };
  // An export that is a variable changes as that variable.
  return slot[0] === EXPORT || slot[0] === PART ? undefined : { kind: 'property', key: keyOfSlot(slot) };
}

function changesOf(pairing: Pairing, holder: Pair, changes: Map<string, Change>): void {
  const { slots = [], tokens = [], list, weak } = pairing.description.nodes[holder.id];
  const { outline } = holder;
  const add = (name: string, place: ChangedPlace | undefined, value: unknown, was: Token[], slot?: string): void => {
    const id = `${holder.id} ${name}`;
    if (place && !changes.has(id)) changes.set(id, { ...place, id, holder, slot, value, was });
  };
  const addSlot = (slot: string, value: unknown, was: Token[]): void =>
    add(slot.slice(1) || slot, placeOf(slot), value, was, slot);
  const given = outline.list;
  if (list && given && (list.length !== given.length || list.some((token, at) => !pairing.isSame(token, given[at]))))
    add('list', { kind: 'list' }, given, list);
  const positionOf = positionsIn({ slots });
  let kept = 0;
  for (let at = 0; at < outline.slots.length; at++) {
    const token = tokens[positionOf(outline.slots[at], at)];
    if (token !== undefined) kept++;
    if (!pairing.isSame(token, outline.values[at]))
      addSlot(outline.slots[at], outline.values[at], token === undefined ? [] : [token]);
  }
  const present = kept < slots.length ? new Set(outline.slots) : undefined;
  if (present) for (const [at, slot] of slots.entries()) if (!present.has(slot)) addSlot(slot, undefined, [tokens[at]]);
  if (!weak) return;
  const entries = new Map(weak);
  for (const key of pairing.byValue.values()) {
    const [entry, token] = [weakEntry(holder.value as object, key.value), entries.get(key.id)];
    if (entry ? !pairing.isSame(token, entry.value) : token !== undefined)
      add(`weak ${key.id}`, { kind: 'weak', key }, entry?.value, []);
  }
}

export function differencesOf(pairing: Pairing): Change[] {
  const changes = new Map<string, Change>();
  for (const pair of pairing.byValue.values()) changesOf(pairing, pair, changes);
  for (const scope of pairing.scopes) {
    const { names, tokens } = pairing.description.scopes[scope.id];
    for (const [at, value] of scope.values.entries()) {
      if (value === UNINITIALIZED || pairing.isSame(tokens[at], value)) continue;
      const id = `scope ${scope.id} ${scope.isShared ? '' : scope.anchor.id} ${names[at]}`;
      changes.set(id, { kind: 'variable', name: names[at], scope, id, holder: scope.anchor, value, was: [tokens[at]] });
    }
  }
  return [...changes.values()];
}

/** The folder of the package that has the place. */
export function rootOf({ holder }: Change): string {
  return installedRoot((holder.origin as ModuleFile).file) as string;
}

export function nameOfStep(step: Step | undefined): string | undefined {
  if (typeof step !== 'object') return step;
  return 'name' in step
    ? step.name
    : 'private' in step
      ? step.private
      : 'accessor' in step
        ? nameOfStep(step.accessor)
        : undefined;
}

/** What the package's code calls the place: its own name, or that of the list or the bytes. */
export function nameOfChange(change: Change): string | undefined {
  return 'name' in change ? change.name : change.kind === 'property' ? nameOfStep(change.key) : holderName(change);
}

export function holderName(change: Change): string | undefined {
  return change.kind === 'variable' ? undefined : nameOfStep(change.holder.step);
}
