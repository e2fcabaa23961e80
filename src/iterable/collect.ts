// The calls that run every item.

import { everyCore } from '../common/cores';
import { optionError } from '../common/errors';
import { show } from '../common/text';
import { type AnyFunction, isThenable } from '../common/values';
import { isTerminal } from '../display/bar';
import type { Outcome } from '../schedule/sink';
import { Call, type Consumer } from './call';
import type { Request } from './start';
import { Window } from './window';

const always = (): boolean => true;

export async function map(request: Request, extra?: Partial<Consumer>): Promise<unknown[]> {
  // An array's results go straight to their places. Others are put in order first, so that the list has no gaps.
  const results: unknown[] = Array.isArray(request.items) ? new Array(request.items.length) : [];
  await new Call(request, {
    ...extra,
    returns: 'value',
    isOrdered: (_, isArray) => !isArray,
    take({ start, values = [] }) {
      for (let at = 0; at < values.length; at++) results[start + at] = values[at];
    },
  }).done;
  return results;
}

export function parallelMap(request: Request): Promise<unknown[]> {
  const asksForBar = (request.options as { progress?: unknown } | undefined)?.progress === true;
  const fallbacks = { processes: everyCore(), progress: isTerminal() };
  return map({ ...request, fallbacks }, { barStyle: { delayMs: asksForBar ? 0 : 1000 } });
}

export async function each(request: Request): Promise<void> {
  await new Call(request, { returns: 'nothing', take() {} }).done;
}

export async function settled(request: Request): Promise<object[]> {
  const results: object[] = [];
  const take = ({ items, values, durations, failure, attempts, pid }: Outcome): void => {
    for (let at = 0; at < items.length; at++) {
      const duration = durations?.[at] ?? 0;
      if (failure) results.push({ status: 'rejected', reason: failure.error, duration, attempts, pid });
      else results.push({ status: 'fulfilled', value: values?.[at], duration, attempts, pid });
    }
  };
  await new Call(request, { returns: 'value', timed: true, acceptsFailures: true, isOrdered: always, take }).done;
  return results;
}

export async function filter(request: Request): Promise<unknown[]> {
  const kept: unknown[] = [];
  const take = ({ items, values = [] }: Outcome): void => {
    for (let at = 0; at < items.length; at++) if (values[at]) kept.push(items[at]);
  };
  await new Call(request, { returns: 'boolean', isOrdered: always, needsItem: Boolean, take }).done;
  return kept;
}

export async function flatMap(request: Request): Promise<unknown[]> {
  const results: unknown[] = [];
  const take = ({ values = [], isHole }: Outcome): void => {
    for (const value of isHole ? [] : values.flat()) results.push(value);
  };
  await new Call(request, { returns: 'value', isOrdered: always, take }).done;
  return results;
}

export async function reduce(request: Request, combine: AnyFunction, initial: unknown): Promise<unknown> {
  if (typeof combine !== 'function') throw optionError(`\`combine\` must be a function, not ${show(combine)}.`);
  const window = new Window();
  const waiting: Outcome[] = [];
  let total = initial;
  let at = 0;
  let isAwaiting = false;

  function fold(call: Call): void {
    while (waiting.length > 0 && !isAwaiting) {
      const { start, values = [], isHole } = waiting[0];
      if (isThenable(total)) {
        isAwaiting = true;
        call.after(total, (value) => {
          total = value;
          isAwaiting = false;
          fold(call);
        });
        return;
      }
      if (!isHole) total = combine(total, values[at], start + at);
      window.used++;
      if (++at < values.length) continue;
      waiting.shift();
      at = 0;
    }
  }

  await new Call(request, {
    returns: 'value',
    isOrdered: always,
    window,
    isHungry: () => !isAwaiting,
    take(outcome, call) {
      waiting.push(outcome);
      fold(call);
    },
  }).done;
  return total;
}

export async function all(thunks: unknown, options: unknown): Promise<unknown[]> {
  if (typeof (thunks as Iterable<unknown> | undefined)?.[Symbol.iterator] !== 'function') {
    throw optionError(`\`thunks\` must be an array of functions, not ${show(thunks)}.`);
  }
  const fns = Array.from(thunks as Iterable<unknown>, (thunk, index) => {
    if (typeof thunk === 'function') return thunk as AnyFunction;
    const hint = isThenable(thunk) ? ' A promise has started already: pass () => work() instead of work().' : '';
    throw optionError(`Thunk ${index} must be a function, not ${show(thunk)}.${hint}`);
  });
  // The thunks are the plan, so that each is captured now, and what they share is sent once.
  return map({ items: fns, fn: undefined, options, thunks: fns });
}
