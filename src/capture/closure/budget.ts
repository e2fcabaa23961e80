// Copying a function takes the inspector, and the caller is blocked meanwhile. So there is a limit to how many.

import type { Encoding } from '../../codec/encoding';
import { linksOf, locationOf } from '../../codec/value-path';
import { cpuMs } from '../../common/clock';
import { MAX_CAPTURE_MS, MAX_FUNCTIONS } from '../../common/limits';
import { Refusal } from '../../common/refusal';
import { isObject, sourceOf } from '../../common/values';
import { isBytes, readContents } from '../../objects/contents';
import { isOpaque, walk } from '../../objects/walk';

/** Names the variable alone: the function at which the limit was passed is no more to blame than the others. */
function tooMuch(encoder: Encoding, what: string): Refusal {
  const links = linksOf(encoder.valuePath);
  const first = links.find(({ variableStep }) => variableStep && !variableStep.inside);
  const refusal = new Refusal(what);
  refusal.spot = first ? locationOf(first) : { steps: locationOf(encoder.valuePath).steps.slice(0, 1) };
  return refusal;
}

/** Once this many have been read, the rest are counted, which takes no inspector. */
export const COUNT_AHEAD_AT = 2000;

/** How many functions the variable's data holds that have the text of one in `sources`, and so will be copied too. */
export function countAhead({ valuePath }: Encoding, sources: Set<string>): number {
  const start = linksOf(valuePath).findLast(({ variableStep }) => variableStep)?.value;
  const isData = (object: object): boolean => typeof object !== 'function' && !isOpaque(object) && !isBytes(object);
  const found = walk(
    [start].filter(isObject),
    (object) => isData(object) && readContents(object, { sharesMemory: true }),
  );
  return [...found].filter((object) => typeof object === 'function' && sources.has(sourceOf(object))).length;
}

/** `count` is how many functions the value has turned out to hold so far. */
export function checkBudget(encoder: Encoding, count: number): void {
  const { options, workarounds } = encoder;
  if (options.role === 'plan' && count > MAX_FUNCTIONS + (options.roots?.length ?? 0))
    throw tooMuch(encoder, `a value that leads to more than ${MAX_FUNCTIONS.toLocaleString('en')} functions`);
  // By CPU time, so that a busy machine refuses nothing that an idle one takes.
  workarounds.deadline ??= cpuMs() + MAX_CAPTURE_MS;
  if (cpuMs() <= workarounds.deadline) return;
  workarounds.isOver = true;
  throw tooMuch(encoder, `a value that is still not captured after ${MAX_CAPTURE_MS / 1000} s of CPU time`);
}
