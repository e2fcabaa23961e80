// Everything that reads V8's internal properties is here: they are not a stable interface.
import type { Debugger, Runtime } from 'node:inspector';
import { upsert } from '../common/lazy';
import type { AnyFunction, Bag } from '../common/values';
import { inspector, noInspector, untilReleased } from './session';

export interface Scope {
  /** Such as `Module`, `Block` or `Closure (outer)`. */
  description: string;
  /** A copy of the variables: two looks at one scope give two objects. */
  object: Bag;
}

export interface FunctionInternals {
  /** Innermost first, without the global scope. */
  scopes: Scope[];
  scriptId: string;
  line: number;
  column: number;
}

interface Properties {
  internalProperties?: Runtime.InternalPropertyDescriptor[];
  privateProperties?: { name: string; value?: Runtime.RemoteObject }[];
}

function propertiesOf(value: object, objectId = inspector().idOf(value)): Properties {
  return inspector().post('Runtime.getProperties', { objectId, ownProperties: true, nonIndexedPropertiesOnly: true });
}

function slot(properties: Properties, name: string): Runtime.RemoteObject | undefined {
  return properties.internalProperties?.find((property) => property.name === name)?.value;
}

function slotValues(value: object, names: string[]): unknown[] | undefined {
  const properties = propertiesOf(value);
  const slots = names.map((name) => slot(properties, name));
  return slots.every((remote) => remote !== undefined) ? inspector().valuesOf(slots) : undefined;
}

const BATCH = 128;

/** Costs a third less for each function than `internalsOf` does. */
export function internalsOfAll(functions: object[]): FunctionInternals[] {
  if (functions.length > BATCH)
    return Array.from({ length: Math.ceil(functions.length / BATCH) }, (_, at) =>
      internalsOfAll(functions.slice(at * BATCH, (at + 1) * BATCH)),
    ).flat();
  const ids = inspector().idsOf(functions);
  const all = functions.map((fn, at) => propertiesOf(fn, ids[at]));
  const lists = all.map((properties) => slot(properties, '[[Scopes]]') ?? { type: 'undefined' });
  return inspector()
    .valuesOf(lists)
    .map((list, at) => {
      const location: Debugger.Location | undefined = slot(all[at], '[[FunctionLocation]]')?.value;
      if (!location || !list) throw noInspector();
      return {
        scopes: Array.from(list as ArrayLike<Scope>).filter((scope) => scope.description !== 'Global'),
        scriptId: location.scriptId,
        line: location.lineNumber,
        column: location.columnNumber ?? 0,
      };
    });
}

export function internalsOf(fn: object): FunctionInternals {
  return internalsOfAll([fn])[0];
}

const remembered = untilReleased(() => new Map<object, FunctionInternals>());

/** As `internalsOf`, but a function is read once in a capture. */
export function rememberedInternalsOf(fn: object): FunctionInternals {
  return upsert(remembered(), fn, () => internalsOf(fn));
}

/** Every function that is still alive. It takes a full collection of garbage. */
export function liveFunctions(): object[] {
  const prototypeObjectId = inspector().idOf(Function.prototype);
  const { objects } = inspector().post<Runtime.QueryObjectsReturnType>('Runtime.queryObjects', { prototypeObjectId });
  return (inspector().valuesOf([objects])[0] as unknown[]).filter((each) => typeof each === 'function');
}

export function boundParts(fn: object): [target: AnyFunction, self: unknown, args: unknown[]] | undefined {
  const parts = slotValues(fn, ['[[TargetFunction]]', '[[BoundThis]]', '[[BoundArgs]]']);
  return parts && [parts[0] as AnyFunction, parts[1], Array.from(parts[2] as unknown[])];
}

/** Both are null once the proxy is revoked. */
export function proxyParts(proxy: object): [target: object | null, handler: object | null] {
  const parts = slotValues(proxy, ['[[Target]]', '[[Handler]]']);
  if (!parts) throw noInspector();
  return parts as [object | null, object | null];
}

export function isWasmMemory(buffer: object): boolean {
  return slot(propertiesOf(buffer), '[[WebAssemblyMemory]]') !== undefined;
}

/** Nothing while the promise is pending. */
export function outcomeOf(promise: object): { isFulfilled: boolean; value: unknown } | undefined {
  const [state = 'pending', value] = slotValues(promise, ['[[PromiseState]]', '[[PromiseResult]]']) ?? [];
  return state === 'pending' ? undefined : { isFulfilled: state === 'fulfilled', value };
}

/** The `#private` fields of an object, base class first. Private getters are left out, and never run. */
export function privateFieldsOf(object: object): [name: string, value: unknown][] {
  const fields = (propertiesOf(object).privateProperties ?? []).filter(({ value }) => value);
  const values = inspector().valuesOf(fields.map(({ value }) => value as Runtime.RemoteObject));
  return fields.map(({ name }, at) => [name, values[at]]);
}

/** The value of a variable that has not been initialised yet. Only newer V8s can tell it from `undefined`. */
export const UNINITIALIZED = Symbol('uninitialized');

export function readVariable(scope: Scope, name: string): unknown {
  try {
    return scope.object[name];
  } catch {
    return UNINITIALIZED;
  }
}

export function hasVariable(scope: Scope, name: string): boolean {
  try {
    return Object.hasOwn(scope.object, name);
  } catch {
    return true;
  }
}

export function findScope(scopes: Scope[], name: string): Scope | undefined {
  return scopes.find((scope) => hasVariable(scope, name));
}
