// Copies the `#private` state of instances.

import { standIns } from '../../codec/classes';
import { cpuMs } from '../../common/clock';
import { MAX_CAPTURE_MS } from '../../common/limits';
import { Refusal } from '../../common/refusal';
import { privateFieldsOf } from '../../inspect/internals';
import { untilReleased } from '../../inspect/session';
import type { Class } from '../../objects/prototypes';
import { accessTo, privateFacts, privateFieldNames, restoring } from './access';
import { constructBare, withParentObject } from './bare';
import { constructOriginal, learnAccess } from './original';
import { makeStandIn } from './stand-in';

const readCounts = new WeakMap<object, number>();
/** Each read through the inspector takes 0.2 ms. After this many, learning the class's accessors has paid off. */
const READS_BEFORE_LEARNING = 100;

/**
 * The values of the private fields that `classes` (base first) declare, one list for each class.
 * `undefined` for a class whose constructor never ran on the object.
 */
export function readPrivates(object: object, classes: Class[], isStatic = false): (unknown[] | undefined)[] {
  const table = standIns.get(object);
  const last = classes.at(-1) as Class;
  const needsInspector = !table && !classes.every((maker) => accessTo.has(maker));
  if (needsInspector && !isStatic) {
    readCounts.set(last, (readCounts.get(last) ?? 0) + 1);
    if (readCounts.get(last) === READS_BEFORE_LEARNING) classes.forEach(learnAccess);
  }
  const fields = needsInspector ? privateFieldsOf(object) : [];
  return classes.map((maker) => {
    const names = privateFieldNames(maker, isStatic);
    const accessors = accessTo.get(maker)?.accessors;
    if (table && !accessTo.get(maker)?.rebuilt) return names.map((name) => table.get(name));
    if (accessors && !needsInspector) {
      const first = privateFacts(maker)?.privates.find((name) => name.isStatic === isStatic);
      return first && accessors[first.name].has(object) ? names.map((name) => accessors[name].get(object)) : undefined;
    }
    const values = names.flatMap((name) => {
      const at = fields.findIndex(([found]) => found === name);
      return at < 0 ? [] : [fields.splice(at, 1)[0][1]];
    });
    return values.length === names.length ? values : undefined;
  });
}

/** Runs a rebuilt class's constructor so that it adds its private members to `object`, and does nothing else. */
function stamp(maker: Class, object: object): object {
  restoring.on = true;
  try {
    const made = withParentObject(object, maker, () => new maker());
    if (made) return made;
  } finally {
    restoring.on = false;
  }
  throw new Refusal(`an instance of ${maker.name}, a frozen subclass with private members`, 'Do not freeze the class.');
}

const deadline = untilReleased(() => cpuMs() + MAX_CAPTURE_MS);

/** Most take the debugger, and a third of a millisecond or more. */
function enterConstructor(blank: object, originals: Class[], hints: unknown[] | undefined): object | undefined {
  const last = originals.at(-1) as Class;
  if (cpuMs() > deadline())
    throw new Refusal(
      `more instances of ${last.name}, which has private fields, than can be made in ${MAX_CAPTURE_MS / 1000} s`,
      "Send plain data, or make them in each worker: with perProcess(() => …), in `setup`, or by { backend: 'fork' }.",
    );
  return (hints && constructOriginal(last, hints)) ?? constructBare(blank, originals, hints ?? []);
}

/** Gives `blank`, or an object made in its place, the private members of `classes`, and `prototype`. Without `hints`, `blank` must stay. */
export function withPrivates(blank: object, prototype: object, classes: Class[], hints: unknown[] | undefined): object {
  const originals = classes.filter((maker) => !accessTo.get(maker)?.rebuilt);
  const made = originals.length > 0 ? enterConstructor(blank, originals, hints) : blank;
  let object = made ?? blank;
  for (const maker of classes) if (!originals.includes(maker)) object = stamp(maker, object);
  if (Object.getPrototypeOf(object) !== prototype) Object.setPrototypeOf(object, prototype);
  if (!made) makeStandIn(object, prototype, originals);
  return object;
}

export function writePrivate(object: object, maker: Class, name: string, value: unknown): void {
  const accessor = accessTo.get(maker)?.accessors[name];
  if (accessor?.has(object)) accessor.set(object, value);
  else standIns.get(object)?.set(name, value);
}
