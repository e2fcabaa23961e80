// What the user is told about writes.

import { ConflictError } from '../common/errors';
import type { LostWrite } from './notes';

function subject({ path, usedBy }: LostWrite): string {
  return `\`${path}\`${usedBy ? ` (in ${usedBy})` : ''}`;
}

function wayForVariable(name: string): string {
  return `For a total, keep it in an object (stats.${name} += x) and pass { writes: 'merge' }, or return each part and use forkoff.reduce.`;
}

function ofProcess(lost: LostWrite): string {
  return (
    `fn changes ${subject(lost)}, but each worker is a process of its own: the caller will not see the change, nor will the items in other workers.\n` +
    'Change it before the call or in `setup`, or put it back before fn returns.'
  );
}

/** `canMerge` says whether the call takes the option `writes`. */
export function lostWriteMessage(lost: LostWrite, canMerge: boolean): string {
  const off = 'Pass { warnings: false } if that is intended.';
  if (lost.kind === 'process') return `${ofProcess(lost)} ${off}`;
  if (lost.kind === 'variable') {
    const way = canMerge ? wayForVariable(lost.path) : 'Return the value instead.';
    return (
      `fn assigns ${subject(lost)}, but each worker has its own copy: the caller will not see it, and a counter or a generator repeats in every worker.\n` +
      `Work an id or a seed out from the item or its index. ${way} ${off}`
    );
  }
  if (lost.kind === 'shared part') {
    return (
      `fn writes to ${subject(lost)}, in an object that several items share. Each result has its own copy of that object, without the other items' changes.\n` +
      `Pass { writes: 'merge' } to bring the writes together. ${off}`
    );
  }
  const what = lost.kind === 'item' ? 'its item' : 'the value';
  const way = canMerge
    ? `Pass { writes: 'merge' } to bring the writes back, or return ${what}.`
    : `Return ${what} instead.`;
  return `fn writes to ${subject(lost)}, but each worker has its own copy, so the caller will not see the change.\n${way} ${off}`;
}

export function unassignableError(name: string): ConflictError {
  const message = `An item assigns \`${name}\`, a variable that forkoff cannot reach in the caller.\nKeep it in an object: const state = { ${name} }.`;
  return new ConflictError(message, name, []);
}

export function differingFillMessage(path: string): string {
  return (
    `Two items have filled \`${path}\` with different values. The first one's is kept, but the later item has gone on with its own.\n` +
    'Work the value out from its key alone, or fill the table before the call, or with inCaller.'
  );
}

export function unmergedError(lost: LostWrite): ConflictError {
  if (lost.kind === 'process') return new ConflictError(ofProcess(lost), lost.path, []);
  const message =
    `${subject(lost)} was changed in a way that cannot be merged: by a package, by a bound method, or after its item had ended.\n` +
    'Write to it in your own code before fn returns, or return the value instead.';
  return new ConflictError(message, lost.path, []);
}

export function conflictError(path: string, writer: number, reader: number): ConflictError {
  const message =
    `Item ${reader} reads \`${path}\`, which item ${writer} has written. Workers run side by side, so that cannot be merged.\n` +
    'Return what each item finds, and do this step in the caller afterwards, or with forkoff.reduce.';
  return new ConflictError(message, path, [writer, reader]);
}

export function limiterMessage(name: string, workers: number): string {
  return (
    `fn uses \`${name}\`, which limits how much runs at once. Each of the ${workers} workers has its own copy, so together they allow ${workers} times as much.\n` +
    'Divide its limit by the number of workers and pass { warnings: false }, or leave it out and set `processes` and `concurrency`.'
  );
}
