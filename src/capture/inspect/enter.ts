// Evaluates an expression inside a function, where its `this`, variables and private names can be read and written.
//
// The function is called with a breakpoint on every step that could be its first. The breakpoint's condition evaluates
// the expression, and asks V8 to end the execution. V8 does that as the condition returns, before the step runs,
// and unwinds only as far as the `Runtime.evaluate` that made the call. The debugger never pauses.

import type { Debugger } from 'node:inspector';
import { builtin, once, upsert } from '../../common/lazy';
import { type AnyFunction, hasSource, noop, ownValue, sourceOf } from '../../common/values';
import { rememberedInternalsOf } from '../../inspect/internals';
import { inspector, untilReleased } from '../../inspect/session';
import { type Class, chainFrom, methodsOf } from '../../objects/prototypes';
import type { ClassFacts } from '../source/class-facts';
import { factsOf } from '../source/facts';
import { positionIn } from '../source/where';

export interface Entry {
  /** Makes the call that reaches the function. */
  call(): unknown;
  /** By default the function is left at its first statement. With this, at the first one where it holds. */
  until?(): boolean;
  /** For a class with no constructor in its text. */
  hasNoBody?: boolean;
}

/** More than any function declares, so that no default value is worked out. */
const ARGUMENTS = 32;

/** Satisfies any pattern of parameters. */
export const ANYTHING: object = new Proxy(noop, {
  get: (_, key) =>
    key === Symbol.iterator ? () => ANY_ARGUMENTS.values() : key === Symbol.toPrimitive ? () => '' : ANYTHING,
});
export const ANY_ARGUMENTS: unknown[] = Array(ARGUMENTS).fill(ANYTHING);

const mainObjectPrototype = once((): object => builtin('vm').runInThisContext('Object.prototype'));

/** In a large script a breakpoint takes a millisecond. With more places than this, a parse shows which are needed. */
const FEW_PLACES = 8;

/** The first place in the text need not be the first to run: it may be a default value, or a loop's last clause. */
function placesIn(fn: object, start: Debugger.Location, everywhere: boolean): Debugger.BreakLocation[] {
  const { locations } = inspector().post<Debugger.GetPossibleBreakpointsReturnType>('Debugger.getPossibleBreakpoints', {
    start,
    restrictToFunction: true,
  });
  if (everywhere || locations.length <= FEW_PLACES || /\beval\b/.test(sourceOf(fn))) return locations;
  const { source, anchor, firstStepEnd } = factsOf(sourceOf(fn));
  const [lines, columns] = positionIn(source.slice(anchor), firstStepEnd - anchor);
  const [line, column] = [start.lineNumber + lines, columns + (lines > 0 ? 0 : (start.columnNumber ?? 0))];
  return locations.filter(({ lineNumber, columnNumber = 0 }) => (lineNumber - line || columnNumber - column) <= 0);
}

/** By the place of their function in its script. All closures of that function have them. */
const breakpoints = untilReleased(() => new Map<string, boolean>());

/** They stay until the inspector is released, and act only while `box.entry.place` is what this gives. */
function setBreakpoints(fn: object, box: string, { hasNoBody }: Entry): string {
  const session = inspector();
  const { scriptId, line: lineNumber, column: columnNumber } = rememberedInternalsOf(fn);
  const place = `${scriptId}:${lineNumber}:${columnNumber}`;
  const at = `${box}.entry`;
  // Through `eval`, even an expression that does not compile ends in `leave`.
  const condition = `if(${at}.place==='${place}'&&${at}.isThere())try{${at}.give(eval(${at}.expression))}finally{${at}.leave()};false`;
  const set = (method: string, where: object): void => {
    const { breakpointId } = session.post<Debugger.SetBreakpointReturnType>(method, { ...where, condition });
    session.onRelease(() => session.post('Debugger.removeBreakpoint', { breakpointId }));
  };
  upsert(breakpoints(), place, () => {
    if (hasNoBody) set('Debugger.setBreakpointOnFunctionCall', { objectId: session.idOf(fn) });
    else
      for (const location of placesIn(fn, { scriptId, lineNumber, columnNumber }, /^class\b/.test(sourceOf(fn)))) {
        try {
          set('Debugger.setBreakpoint', { location });
        } catch (error) {
          // From Node 24 on, V8 may list the place just past an arrow's end and then not find it. No code is left to run there.
          if (location.type !== 'return') throw error;
        }
      }
    return true;
  });
  return place;
}

/** Stands on the stack for as long as an entered function does. */
function callEntry(call: () => unknown): void {
  call();
}

function enter(fn: object, expression: string, entry: Entry): { value: unknown } | undefined {
  const session = inspector();
  let outcome: { value: unknown } | undefined;
  let isLeaving = false;
  const leave = (): void => {
    isLeaving = true;
    session.session.post('Runtime.terminateExecution');
  };
  // An attached debugger may have a breakpoint in the same place. What it evaluates there is then ended instead.
  let isPausedInside = false;
  const onPaused = ({ params }: { params: Debugger.PausedEventDataType }): void => {
    // A debugger that steps may pause once the call is over, where the whole program would be ended.
    isPausedInside = isLeaving && params.callFrames.some(({ functionName }) => functionName === callEntry.name);
  };
  const onResumed = (): unknown => isPausedInside && leave();
  return session.withBox((box) => {
    session.box.entry = {
      place: setBreakpoints(fn, box, entry),
      call: () => callEntry(entry.call),
      expression,
      isThere: entry.until ?? (() => true),
      give: (value: unknown) => {
        outcome = { value };
      },
      leave,
    };
    session.session.on('Debugger.paused', onPaused).on('Debugger.resumed', onResumed);
    try {
      session.post('Runtime.evaluate', { expression: `void ${box}.entry.call()`, silent: true });
    } catch {
      // The reply to an execution that was ended is an error.
    } finally {
      session.session.off('Debugger.paused', onPaused).off('Debugger.resumed', onResumed);
      session.box.entry = undefined;
    }
    return outcome;
  });
}

let isTried = false;

/** Breakpoints are off inside another debugger's pause. The user's function would then run, so ours goes first. */
function works(): boolean {
  if (isTried) return true;
  let hasRun = false;
  const probe = (): void => {
    hasRun = true;
  };
  inspector().debug();
  isTried = enter(probe, '1', { call: probe }) !== undefined && !hasRun;
  inspector().onRelease(() => {
    isTried = false;
  });
  return isTried;
}

/** V8 has no place to stop before a class declaration's static initializers, nor before a class's own fields. */
const DECLARES_STATICS = /^[^;]*[{}\n/]\s*class\s+[\w$]+\s*(extends\b|\{)[\s\S]*\bstatic\b/;

function plainEntry(fn: object): Entry | undefined {
  const source = sourceOf(fn);
  if (/^class\b/.test(source)) {
    const { maker, isDerived, initializers } = factsOf(source).class as ClassFacts;
    const stopsFirst = maker && (isDerived || initializers.length === 0);
    return stopsFirst ? { call: () => new (fn as Class)(...ANY_ARGUMENTS) } : undefined;
  }
  if (DECLARES_STATICS.test(source)) return undefined;
  const { isGeneratorObject } = builtin('util').types;
  return {
    call() {
      const made = Reflect.apply(fn as AnyFunction, ANYTHING, ANY_ARGUMENTS);
      const started = isGeneratorObject(made) ? made.next() : made;
      if (builtin('util').types.isPromise(started)) started.catch(noop);
    },
  };
}

/** Gives nothing if `fn` cannot be entered, or the expression throws. None of the statements of `fn` runs. */
export function evaluateIn(fn: object, expression: string, given?: Entry): { value: unknown } | undefined {
  if (!hasSource(fn)) return undefined;
  // The code of another realm would not find the box.
  const realm = chainFrom(fn).at(-1);
  const entry = realm === Object.prototype || realm === mainObjectPrototype() ? (given ?? plainEntry(fn)) : undefined;
  return entry && works() ? enter(fn, expression, entry) : undefined;
}

/** The functions to enter for what `fn` sees: itself or, for a class, the methods in its text. */
export function enterableFunctionsOf(fn: object): object[] {
  const source = sourceOf(fn);
  if (!/^class\b/.test(source)) return [fn];
  const members = [ownValue(fn, 'prototype') as object, fn].flatMap(methodsOf).map(([, member]) => member);
  return members.filter((member) => member !== fn && source.includes(sourceOf(member)));
}
