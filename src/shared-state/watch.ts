// State that both `fn` and an `inCaller` function use. Each worker has a copy of its own, so when that state changes the
// two sides part ways, and the user is told.

import type { Plan } from '../capture/plan';
import type { Classes } from '../codec/classes';
import type { ReturnedObject } from '../codec/decoding';
import { Bytes } from '../codec/objects/kinds';
import { contentsOf } from '../codec/objects/unchanged';
import { now } from '../common/clock';
import { context } from '../common/context';
import { debug, warnOnce } from '../common/debug';
import { once } from '../common/lazy';
import { isNative, isObject, messageOf } from '../common/values';
import { holdingInspector } from '../inspect/session';
import { type Difference, differences } from '../objects/compare';
import type { Contents } from '../objects/contents';
import type { PlanParts, Settings } from '../wire/settings';
import { changesSince, stateOf } from '../writes/state';
import { type Named, Reach, type Variable } from './reach';
import { callsOf, isMemo, namesMember, textOf, usesPlace } from './uses';

export const SHARED_STATE = 'FORKOFF_SHARED_STATE';

/** A look waits until this many times its cost have passed. */
const PATIENCE = 20;
const MOST_JUDGED = 20;

export interface WatchedProgram {
  parts: PlanParts;
  settings: Settings;
  plan?: Plan;
  transfer: { naming: { classes: Classes } };
}

export class SharedState {
  /** What the objects that `inCaller` functions have changed held when workers got them. */
  readonly asSent = new WeakMap<object, Contents>();
  private readonly studied = new WeakSet<object>();
  private readonly objects: [object: object, state: Contents, ofCaller: Reach][] = [];
  private readonly variables: Variable[] = [];
  private readonly scripts: Set<string>;
  private readonly ofWorkers = once(() => this.reachOf(this.program.parts[0], this.program.parts[1]));
  private nextLook = 0;
  /** Set once the user has been told, or wants no warnings. */
  isOver: boolean;

  constructor(private readonly program: WatchedProgram) {
    this.isOver = program.settings.warns === false;
    this.scripts = new Set(program.plan?.functions.map(({ internals }) => internals.scriptId));
  }

  private reachOf(fn: unknown, thisArg?: unknown): Reach | undefined {
    try {
      const isPlain = typeof fn === 'function' && !isNative(fn);
      return isPlain ? holdingInspector(() => new Reach(this.scripts, fn, thisArg)) : undefined;
    } catch (error) {
      debug?.('what fn shares with inCaller is not watched: %s', messageOf(error));
      return undefined;
    }
  }

  private analysis(fn: object): void {
    this.studied.add(fn);
    const ofCaller = this.reachOf(context.inCaller?.get(fn));
    const ofWorkers = ofCaller && ofCaller.variables.size + ofCaller.objects.size > 0 && this.ofWorkers();
    if (!ofWorkers) return;
    for (const object of ofCaller.objects.keys())
      if (ofWorkers.objects.has(object)) this.objects.push([object, stateOf(object), ofCaller]);
    for (const [place, variable] of ofCaller.variables)
      if (ofWorkers.variables.has(place) && typeof variable.value !== 'function') this.variables.push(variable);
  }

  /** Runs the function from `inCaller`, at once. `handed` are the objects among `args` that workers have copies of. */
  async around(fn: object, args: unknown[], handed: ReturnedObject[], run: () => unknown): Promise<unknown> {
    if (!this.isOver && !this.studied.has(fn)) this.analysis(fn);
    if (now() >= this.nextLook) this.look();
    const all = [...handed, ...this.namedCopies(args)];
    if (all.length === 0) return run();
    const { classes } = this.program.transfer.naming;
    const before = all.map(({ original, copy }) => contentsOf(copy ?? original, classes, false));
    const fresh = all.map(({ original, copy }, at) => {
      const isFirst = !copy && !this.asSent.has(original);
      return isFirst && Boolean(this.asSent.set(original, before[at]));
    });
    try {
      return await run();
    } finally {
      for (const [at, each] of all.entries()) {
        const changes = differences(before[at], contentsOf(each.copy ?? each.original, classes)).filter(isReal);
        if (changes.length > 0) this.changedArgument(each, changes);
        else if (fresh[at]) this.asSent.delete(each.original);
      }
    }
  }

  /** A fork has no numbers for what `fn` captures, so only the text shows that such an object is handed over. */
  private namedCopies(args: unknown[]): ReturnedObject[] {
    if (this.program.plan || this.isOver || !args.some(isObject)) return [];
    return this.handedByName().flatMap(([at, original]) =>
      isObject(args[at]) && Object.getPrototypeOf(args[at]) === Object.getPrototypeOf(original)
        ? { original, copy: args[at] }
        : [],
    );
  }

  private readonly handedByName = once((): [position: number, object: object][] => {
    const reach = this.ofWorkers();
    const lists = reach ? [...reach.sources.join('\n').matchAll(callsOf(reach))].map(([, list]) => list) : [];
    const named = (name: string): object[] =>
      [...(reach?.objects ?? [])].flatMap(([object, { path }]) => (path === name ? object : []));
    return lists.flatMap((list) =>
      list.split(',').flatMap((name, at) => named(name.trim()).map((object): [number, object] => [at, object])),
    );
  });

  private changedArgument({ original, copy }: ReturnedObject, changes: Difference[]): void {
    const reach = this.isOver ? undefined : this.ofWorkers();
    if (!reach) return;
    const { path, names } = reach.objects.get(original) ?? {};
    const subject = path === undefined ? 'an item' : `\`${path}\``;
    const text = textOf(reach);
    // An item is its own worker's alone, so only what follows the call can miss the change.
    const isUsed = (change: Difference): boolean =>
      names
        ? usesPlace(text, original, names, change)
        : namesMember(text.slice(Math.max(0, text.search(callsOf(reach)))), change);
    if (copy)
      this.tell(`A function from inCaller changes ${subject}, but has got a copy of it, so the change is lost.`);
    else if (changes.some(isUsed))
      this.tell(
        `A function from inCaller changes ${subject}, but fn goes on with its worker's copy, which lacks the change.`,
      );
  }

  /** Call it once more when the call has ended. */
  look(): void {
    if (this.isOver || this.objects.length + this.variables.length === 0) return;
    const began = now();
    const name = this.changedName(this.ofWorkers() as Reach);
    if (name !== undefined)
      this.tell(
        `fn and a function from inCaller both use \`${name}\`, and it has changed during the call. Each worker has its own copy, so neither side sees what the other does to it.`,
      );
    this.nextLook = now() + (now() - began) * PATIENCE;
  }

  private changedName(ofWorkers: Reach): string | undefined {
    for (const [object, state, ofCaller] of this.objects) {
      const changes = changesSince(state, object);
      if (changes.length === 0) continue;
      const [text, { path, names }] = [textOf(ofWorkers), ofWorkers.objects.get(object) as Named];
      const [ownText, own] = [textOf(ofCaller), ofCaller.objects.get(object) as Named];
      const isOfBoth = (change: Difference): boolean =>
        usesPlace(text, object, names, change) &&
        usesPlace(ownText, object, own.names, change) &&
        !isMemo(ofWorkers, new Set([...names, String(change.key)]));
      if (changes.slice(0, MOST_JUDGED).some(isOfBoth)) return path;
      Object.assign(state, stateOf(object));
    }
    const hasChanged = ({ name, value, read }: Variable): boolean =>
      !Object.is(read(), value) && !isMemo(ofWorkers, new Set([name]));
    return this.variables.length > 0 ? holdingInspector(() => this.variables.find(hasChanged))?.name : undefined;
  }

  private tell(cause: string): void {
    this.isOver = true;
    warnOnce(
      `${cause}\nKeep it in the caller alone: let inCaller functions do all that reads or changes it, give them what they need as arguments, and await their answers.`,
      SHARED_STATE,
    );
  }
}

/** Bytes are read anew each time, and so always seem to be other objects. */
function isReal({ was, value }: Difference): boolean {
  return !(was instanceof Bytes && value instanceof Bytes);
}
