// What the user is told about writes.

import { whereIs } from '../capture/source/where';
import { ConflictError } from '../common/errors';
import { type LostWrite, variableIn, type Written } from './notes';

function subject({ path, usedBy, where }: Written): string {
  const notes = [usedBy && `in ${usedBy}`, where && whereIs(...where)].filter(Boolean);
  return `\`${path}\`${notes.length > 0 ? ` (${notes.join(', ')})` : ''}`;
}

function ofProcess(lost: LostWrite): string {
  return (
    `fn changes ${subject(lost)}, but each worker is a process of its own: the caller will not see the change, nor will the items in other workers.\n` +
    'Change it before the call or in `setup`, or put it back before fn returns.'
  );
}

function ofOne(lost: LostWrite): [cause: string, ownWayOut?: string] {
  const copy = 'but each worker has its own copy';
  const name = variableIn(lost.path);
  switch (lost.kind) {
    case 'process':
      return ofProcess(lost).split('\n') as [string, string];
    case 'exit':
      return [
        `fn adds an exit hook to ${subject(lost)}. It runs when the worker ends, which is before the program does.`,
        'Add it in the caller, before the call or with inCaller. For what each worker must clear up, use `teardown`.',
      ];
    case 'package':
      return [
        `fn changes ${subject(lost)}, an object of a package or of Node, ${copy}: the caller will not see the change, and a generator repeats in every worker.`,
        `Keep it in the caller: const use = inCaller((…) => ${name}.…). Or make one inside fn, seeded from the item.`,
      ];
    case 'variable':
      return [
        `fn assigns ${subject(lost)}, ${copy}: the caller will not see it, and a counter or a generator repeats in every worker.`,
      ];
    case 'shared part':
      return [
        `fn writes to ${subject(lost)}, in an object that several items share. Each result has its own copy of that object, without the other items' changes.`,
      ];
    default:
      return [`fn writes to ${subject(lost)}, ${copy}, so the caller will not see the change.`];
  }
}

/** `canMerge` says whether the call takes the option `writes`. */
export function lostWriteMessage([first, ...others]: LostWrite[], canMerge: boolean): string {
  const all = [first, ...others];
  const plain = all.filter((lost) => !ofOne(lost)[1]);
  const ways = all.flatMap((lost) => ofOne(lost)[1] ?? []).slice(0, 1);
  if (plain.length > 0)
    ways.unshift(`Return ${plain[0].kind === 'item' ? 'its item' : 'the value'}, or write through inCaller.`);
  if (plain.some(({ kind }) => kind === 'variable')) ways.push('Work an id or a seed out from the item or its index.');
  const names = new Set(
    plain.flatMap(({ kind, path }) => (kind === 'variable' ? [] : kind === 'object' ? variableIn(path) : 'items')),
  );
  const list = names.size > 0 ? `, or a list such as { writes: [${[...names].join(', ')}] } for some of them` : '';
  if (canMerge && plain.length > 0) ways.push(`Pass { writes: 'merge' } to bring the writes back${list}.`);
  ways.push(`If the loss is intended, pass ${canMerge ? '{ writes: [] } or ' : ''}{ warnings: false }.`);
  const also = others.length > 0 ? ` The same goes for ${others.map(subject).join(', ')}.` : '';
  return `${ofOne(first)[0]}${also}\n${ways.join(' ')}`;
}

export function truncatedMessage(path: string): string {
  return (
    `A function given to perProcess opens ${JSON.stringify(path)} for writing in every process, and each empties what the others have written.\n` +
    'Keep the file in the caller: const write = inCaller((line) => out.write(line)). Or give each process a file of its own.'
  );
}

function conflict(message: string, { path }: Written, indexes: number[] = []): ConflictError {
  const orDrop = "If the caller needs none of the loop's writes, pass { writes: [] }, or { backend: 'fork' }.";
  return new ConflictError(`${message} ${orDrop}`, path, indexes);
}

export function unassignableError(written: Written): ConflictError {
  const cause = `An item assigns ${subject(written)}, a variable that forkoff cannot reach in the caller.`;
  return conflict(`${cause}\nKeep it in an object: const state = { ${written.path} }.`, written);
}

export function differingFillMessage(path: string): string {
  return (
    `Two items have filled \`${path}\` with different values. The first one's is kept, but the later item has gone on with its own.\n` +
    'Work the value out from its key alone, or fill the table before the call, or with inCaller.'
  );
}

export function unmergedError(lost: LostWrite): ConflictError {
  if (lost.kind === 'process') return conflict(ofProcess(lost), lost);
  const message =
    `${subject(lost)} was changed in a way that cannot be merged: by a package, by a bound method, or after its item had ended.\n` +
    'Write to it in your own code before fn returns, or return the value instead.';
  return conflict(message, lost);
}

export function conflictError(written: Written, writer: number, reader: number): ConflictError {
  const at = written.where && whereIs(...written.where);
  const message =
    `Item ${reader} reads \`${written.path}\`, which item ${writer} has written${at ? ` (${at})` : ''}. Workers run side by side, so that cannot be merged.\n` +
    'Return what each item finds, and do this step in the caller: afterwards, with forkoff.reduce, or with inCaller.';
  return conflict(message, written, [writer, reader]);
}

export function limiterMessage(name: string, workers: number): string {
  return (
    `fn uses \`${name}\`, which limits how much runs at once. Each of the ${workers} workers has its own copy, so together they allow ${workers} times as much.\n` +
    'Divide its limit by the number of workers and pass { warnings: false }, or leave it out and set `processes` and `concurrency`.'
  );
}
