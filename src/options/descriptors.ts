// A file descriptor is only a number, so it crosses like any other, and in a worker means another file or none.
// Workers are told which ones the caller has open.

import type { Variables } from '../capture/plan';
import { Refusal } from '../capture/refusal';
import { kindOfDescriptor } from '../common/descriptors';
import { builtin } from '../common/lazy';
import { ownValue } from '../common/values';
import type { Descriptor } from '../wire/settings';

const FIRST = 3;
/** Where the system does not list them, the search ends after this many in a row that are closed. */
const LONGEST_GAP = 16;
const MOST_SEARCHED = 2000;

function openNumbers(): number[] {
  try {
    return builtin('fs')
      .readdirSync('/dev/fd')
      .map(Number)
      .filter((number) => number >= FIRST);
  } catch {
    const open: number[] = [];
    for (let number = FIRST; number < (open.at(-1) ?? FIRST) + LONGEST_GAP; number++)
      if (kindOfDescriptor(number)) open.push(number);
    return open;
  }
}

/** The first path from a variable to each of `numbers`, among the nearest few members. */
function pathsTo(numbers: Set<unknown>, variables: Variables): Map<unknown, [string, ...PropertyKey[]]> {
  const paths = new Map<unknown, [string, ...PropertyKey[]]>();
  const queue = variables.map(([name, value]): [[string, ...PropertyKey[]], unknown] => [[name], value]);
  const { isProxy, isModuleNamespaceObject } = builtin('util').types;
  for (const [path, value] of queue) {
    if (numbers.has(value) && !paths.has(value)) paths.set(value, path);
    const isOpen =
      typeof value === 'object' &&
      value &&
      !isProxy(value) &&
      !isModuleNamespaceObject(value) &&
      !ArrayBuffer.isView(value);
    if (!isOpen || path.length > 2 || queue.length > MOST_SEARCHED) continue;
    const keys = Array.isArray(value) ? Array(Math.min(value.length, 20)).keys() : Object.keys(value).slice(0, 100);
    for (const key of keys) queue.push([[...path, key], ownValue(value, key)]);
  }
  return paths;
}

/** Node has pipes and devices open for itself, so those count only if a variable holds their number. */
export function openDescriptors(variables: Variables): Descriptor[] | undefined {
  const numbers = openNumbers();
  const paths = pathsTo(new Set(numbers), variables);
  const found = numbers.flatMap((number): Descriptor[] => {
    const [variable, ...steps] = paths.get(number) ?? [];
    const kind = kindOfDescriptor(number);
    if (!kind || (kind === 'other' && variable === undefined)) return [];
    const refusal = new Refusal(
      `a file descriptor of the caller's (${number})`,
      'Have each process open its own: const file = perProcess(() => ({ fd: openSync(…) })). Or pass the path.',
    );
    refusal.spot = { variable: variable ?? String(number), steps };
    const { message, path } = refusal.toCaptureError('fn');
    return [{ number, message, path }];
  });
  return found.length > 0 ? found : undefined;
}
