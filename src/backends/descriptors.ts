// A file descriptor is only a number, so it crosses like any other, and in a worker means another file or none.
// Workers are told which ones the caller has open.

import type { Variables } from '../capture/plan';
import { kindOfDescriptor } from '../common/descriptors';
import { builtin } from '../common/lazy';
import { Refusal } from '../common/refusal';
import { ownValue } from '../common/values';
import { isOpaque } from '../objects/walk';
import type { Descriptor } from '../wire/settings';

const FIRST = 3;
/** Where the system does not list them, the search ends after this many in a row that are closed. */
const LONGEST_GAP = 16;
/** A server has thousands. A higher number counts only if a variable holds it; a worker has none so high. */
const MOST_LISTED = 256;
const MOST_SEARCHED = 2000;

function openNumbers(): number[] {
  const open: number[] = [];
  try {
    const folder = builtin('fs').opendirSync('/dev/fd');
    for (let entry = folder.readSync(); entry && open.length < MOST_LISTED; entry = folder.readSync())
      if (Number(entry.name) >= FIRST) open.push(Number(entry.name));
    folder.closeSync();
    return open;
  } catch {
    for (let number = FIRST; number < Math.min(MOST_LISTED, (open.at(-1) ?? FIRST) + LONGEST_GAP); number++)
      if (kindOfDescriptor(number)) open.push(number);
    return open;
  }
}

type Path = [string, ...PropertyKey[]];

/** A path from a variable to each whole number, among the nearest few members. One that ends in `fd` is preferred. */
function pathsToNumbers(variables: Variables): Map<unknown, Path> {
  const paths = new Map<unknown, Path>();
  const queue = variables.map(([name, value]): [Path, unknown] => [[name], value]);
  for (const [path, value] of queue) {
    const isNamedSo = path.at(-1) === 'fd' && paths.get(value)?.at(-1) !== 'fd';
    if (Number.isInteger(value) && (!paths.has(value) || isNamedSo)) paths.set(value, path);
    if (typeof value !== 'object' || !value || path.length > 3 || queue.length > MOST_SEARCHED) continue;
    if (isOpaque(value) || ArrayBuffer.isView(value)) continue;
    const keys = Array.isArray(value) ? Array(Math.min(value.length, 20)).keys() : Reflect.ownKeys(value).slice(0, 100);
    for (const key of keys) queue.push([[...path, key], ownValue(value, key)]);
  }
  return paths;
}

/** Node has pipes and devices open for itself, so those count only if a variable holds their number. */
export function openDescriptors(variables: Variables): Descriptor[] | undefined {
  const numbers = openNumbers();
  const paths = pathsToNumbers(variables);
  const last = numbers.length < MOST_LISTED ? Number.POSITIVE_INFINITY : Math.max(...numbers);
  for (const number of paths.keys() as Iterable<number>) if (number > last) numbers.push(number);
  const found = numbers.flatMap((number): Descriptor[] => {
    const [variable, ...steps] = paths.get(number) ?? [];
    const kind = kindOfDescriptor(number);
    if (!kind || (kind !== 'file' && variable === undefined)) return [];
    // What a package keeps under a symbol means nothing to the user.
    const isInside = variable === undefined || steps.some((step) => typeof step === 'symbol');
    const refusal = new Refusal(
      `${isInside ? 'something that holds ' : ''}a file descriptor of the caller's (${number})`,
      isInside
        ? undefined
        : 'To read it, have each process open its own: const file = perProcess(() => ({ fd: openSync(…) })). To write to it, use inCaller.',
    );
    refusal.spot = { variable, steps: isInside ? [] : steps };
    const { message, path } = refusal.toCaptureError('fn');
    return [{ number, message, path, isHeld: kind === 'file' && variable !== undefined }];
  });
  return found.length > 0 ? found : undefined;
}
