// How the encoder came to a value: for the path in a refusal, and for finding a way round it.
import { builtin } from '../common/lazy';
import type { ValueLocation } from '../common/refusal';
import { isObject, ownValue } from '../common/values';

/** From a function to the value of one of its variables. */
export interface VariableStep {
  variable: string;
  usedBy?: string;
  where?: ValueLocation['where'];
  /** Set when the function is a package's, whose variables mean nothing to the user. */
  inside?: string;
  /** The names by which other code gets at this variable, if that takes more than calling the function. */
  via?(): string[];
  /** Whether the function does more with the value than read members of it. */
  isPassedOn?: boolean;
  /** Set when this is no variable, but a place in a package that the caller has changed. */
  isChange?: boolean;
}

export interface ValuePath {
  up: ValuePath | undefined;
  value: unknown;
  /** The key under which the value above holds this one. It is looked up only when it is needed. */
  key?: PropertyKey;
  variableStep?: VariableStep;
}

/** Outermost first. */
export function linksOf(valuePath: ValuePath | undefined): ValuePath[] {
  const links: ValuePath[] = [];
  for (let link = valuePath; link; link = link.up) links.push(link);
  return links.reverse();
}

/** None for a part that has no name, such as a proxy's target. */
export function keyOf({ up, value, key, variableStep }: ValuePath): PropertyKey | undefined {
  if (key !== undefined || variableStep || !up) return key;
  const holder = up.value;
  const { isProxy, isMap, isSet } = builtin('util').types;
  if (!isObject(holder) || isProxy(holder)) return undefined;
  if (isSet(holder)) return [...Set.prototype.values.call(holder)].indexOf(value);
  if (isMap(holder)) {
    const entries = [...Map.prototype.entries.call(holder)];
    const at = entries.findIndex((entry) => entry.includes(value));
    return /string|number/.test(typeof entries[at]?.[0]) ? entries[at][0] : at;
  }
  return ArrayBuffer.isView(holder)
    ? undefined
    : Reflect.ownKeys(holder).find((each) => ownValue(holder, each) === value);
}

/** Starts at the last variable of the user's own code, and ends where the path goes into a package's. */
export function locationOf(valuePath: ValuePath | undefined): ValueLocation {
  const links = linksOf(valuePath);
  const start = Math.max(
    0,
    links.findLastIndex(({ variableStep }) => variableStep && !variableStep.inside),
  );
  const { variable, usedBy, where } = links[start]?.variableStep ?? {};
  const spot: ValueLocation = { variable, usedBy, where, steps: [] };
  for (const link of links.slice(start + 1)) {
    spot.inside = link.variableStep?.inside;
    if (spot.inside) break;
    const key = keyOf(link);
    if (key !== undefined) spot.steps.push(key);
  }
  const method = spot.steps.indexOf('__proto__');
  if (spot.inside && method >= 0) spot.steps.length = method;
  return spot;
}
