// Writes the value of a variable. Of a module, only the members that are used get copied.

import { refuseCode } from '../../codec/by-reference';
import type { Encoding } from '../../codec/encoding';
import { isExportGetter } from '../../codec/externals';
import { writeProperty } from '../../codec/objects/object-writer';
import * as Tag from '../../codec/tags';
import type { VariableStep } from '../../codec/value-path';
import { RESTART } from '../../codec/workarounds';
import { recipeOf } from '../../common/context';
import { builtin } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import { type Bag, isBound, isNative, isObject, isProxy, ownValue, sourceOf } from '../../common/values';
import { proxyParts } from '../../inspect/internals';
import { estimateSize } from '../../objects/size';
import { isOpaque } from '../../objects/walk';
import { carriedModule, Loader } from '../modules/importers';
import { loadedModule } from '../modules/loaded';
import { isRequireHooked, resolveSpecifier } from '../modules/resolve';
import { reach } from '../reach';
import { factsOf } from '../source/facts';
import { exportsAs } from '../source/live-bindings';
import type { Usage } from '../source/usage';
import type { Code } from './code';
import type { LiveBinding } from './sharing';

const LARGE_BYTES = 2 ** 20;
const { types } = builtin('util');

function isMarkedModule(object: object): boolean {
  return ownValue(object, Symbol.toStringTag) === 'Module' || ownValue(object, '__esModule') === true;
}

/** A namespace, or what a compiler or a test runner makes in place of one. */
function isModule(object: object, keys: Set<string>): boolean {
  if (isProxy(object)) return isMarkedModule(proxyParts(object)[0] ?? {});
  const isWrapped = (key: string): boolean =>
    key === 'default' || isExportGetter(Object.getOwnPropertyDescriptor(object, key)?.get);
  return isMarkedModule(object) || (Object.hasOwn(object, 'default') && [...keys].every(isWrapped));
}

/** Whether a function that uses `object` only as `usage` does cannot tell it from a copy of just those members. */
function isNarrowable(object: object, usage: Usage, asModule: boolean): boolean {
  if (isOpaque(object)) return asModule;
  return [...(usage.members ?? [])].every((key) => {
    const property = Object.getOwnPropertyDescriptor(object, key);
    if (!property) return !(key in object);
    if (!('value' in property) && !(asModule && isExportGetter(property.get))) return false;
    const value = (object as Bag)[key];
    const isCalled = usage.touches.some(({ path, method }) => path.length === 0 && method === key);
    return !isCalled || typeof value !== 'function' || !mayUseThis(value, asModule);
  });
}

/** A module's native functions are the runtime's, which does not look for its own members on `this`. */
function mayUseThis(fn: object, isOfModule: boolean): boolean {
  if (isNative(fn)) return !isOfModule && !isBound(fn);
  return /\b(this|super|eval)\b/.test(sourceOf(fn)) && factsOf(sourceOf(fn)).usesThis;
}

export class ModuleWriter {
  private readonly partials = new Map<object, { index: number; keys: Set<string> }>();

  constructor(
    private readonly encoder: Encoding,
    private readonly isMerging: boolean,
  ) {}

  get narrowed(): object[] {
    return [...this.partials.keys()];
  }

  /** An object of which a part has been written must not also be written whole: the two would drift apart. */
  reachWhole(object: object): void {
    if (!this.partials.has(object) || types.isModuleNamespaceObject(object)) return;
    this.encoder.workarounds.whole.add(object);
    throw RESTART;
  }

  writeVariable(variableStep: VariableStep, value: unknown, usage: Usage | undefined): void {
    const { encoder } = this;
    const keys = usage?.members;
    if (!isObject(value) || typeof value === 'function') {
      encoder.writeUnder(variableStep, value);
      return;
    }
    if (!isProxy(value) && value instanceof Loader) {
      encoder.within(variableStep, value, () => this.writeLoader(value, usage));
      return;
    }
    const { workarounds } = encoder;
    const isWhole =
      !keys ||
      (this.isMerging && usage.touches.some(({ method }) => method === undefined)) ||
      encoder.has(value) ||
      recipeOf(value) ||
      workarounds.leftOut.has(value) ||
      workarounds.whole.has(value) ||
      encoder.externalOf(value);
    const asModule = !isWhole && isModule(value, keys);
    if (isWhole || !isNarrowable(value, usage, asModule)) encoder.writeUnder(variableStep, value);
    else if (asModule || workarounds.narrow.has(value) || this.hasLargeRest(value, keys))
      encoder.within(variableStep, value, () => this.write(value, keys));
    else
      encoder.withRecovery(
        () => workarounds.narrow.add(value),
        () => encoder.writeUnder(variableStep, value),
      );
  }

  private hasLargeRest(object: object, keys: Set<string>): boolean {
    if (!this.encoder.options.narrows || Array.isArray(object) || ArrayBuffer.isView(object)) return false;
    const rest = Object.keys(object).filter((key) => !keys.has(key));
    return (
      this.partials.has(object) || rest.slice(0, 64).some((key) => estimateSize(ownValue(object, key)) > LARGE_BYTES)
    );
  }

  /** Writes the members named by `keys`, or all of a namespace's. */
  write(object: object, keys: Set<string> | undefined): void {
    const { encoder } = this;
    refuseCode(encoder, 'a module');
    const partial = this.partials.get(object) ?? { index: this.partials.size, keys: new Set<string>() };
    this.partials.set(object, partial);
    const wanted = keys ?? Object.getOwnPropertyNames(object);
    const fresh = [...wanted].filter(
      (key) => !partial.keys.has(key) && (isOpaque(object) || Object.hasOwn(object, key)),
    );
    for (const key of fresh) partial.keys.add(key);
    encoder.out.byte(Tag.PARTIAL);
    encoder.out.count(partial.index);
    encoder.out.byte(keys ? 0 : 1);
    encoder.out.count(fresh.length);
    for (const key of fresh) {
      const value = exported(object, key);
      const copy: PropertyDescriptor = { value, enumerable: true, configurable: true, writable: true };
      const property = isOpaque(object) ? copy : Object.getOwnPropertyDescriptor(object, key);
      // An export's getter is what keeps it live. Functions and packages do not change, so they can do without.
      const isLive =
        property?.get &&
        typeof value !== 'function' &&
        !encoder.externalOf(value) &&
        !encoder.workarounds.skips(object, key);
      if (!isLive) writeProperty(encoder, object, key, property?.get ? copy : property);
      else
        encoder.withRecovery(
          () => encoder.workarounds.skip(object, key),
          () => writeProperty(encoder, object, key),
        );
    }
  }

  private writeLoader(loader: Loader, usage: Usage | undefined): void {
    const { encoder } = this;
    const { out, workarounds } = encoder;
    const modules = new Map<string, unknown>(Object.entries(loader.modules));
    const files = { ...loader.files };
    for (const specifier of encoder.options.role === 'result' ? [] : (usage?.specifiers ?? [])) {
      const file = resolveSpecifier(loader.kind === 'import' ? 'import' : 'require', specifier, loader.file);
      if (!file || file.startsWith('node:')) continue;
      if (loader.kind === 'import' || isRequireHooked()) files[specifier] = file;
      if (workarounds.fresh.has(`${loader.file} ${specifier}`)) continue;
      const found = carriedModule(loader.kind, file);
      if (!found && loadedModule(file)) reach(encoder, file);
      if (found === 'entry') {
        throw new Refusal(
          `the entry script ('${specifier}'), which must not run again`,
          'Move what fn needs to another module.',
        );
      }
      if (found && !modules.has(specifier)) modules.set(specifier, found.exports);
    }
    const usesExports = loader.kind === 'module' && usage?.members?.has('exports') !== false;
    out.byte(Tag.LOADER);
    encoder.write(loader.kind);
    encoder.write(loader.file);
    encoder.writeUnder('exports', usesExports ? require.cache[loader.file]?.exports : undefined);
    // A checkpoint's digest has no paths but the function's own.
    if (!encoder.options.names) out.longString(JSON.stringify(files));
    out.count(modules.size);
    for (const [specifier, exports] of modules) {
      encoder.write(specifier);
      if (Object.hasOwn(loader.modules, specifier)) encoder.writeUnder(specifier, exports);
      else
        encoder.withRecovery(
          () => workarounds.fresh.add(`${loader.file} ${specifier}`),
          () => encoder.write(exports),
        );
    }
  }

  /** The namespace members whose variable a carried function assigns. */
  links(live: LiveBinding[]): Code['links'] {
    const links: Code['links'] = [];
    for (const [object, { index, keys }] of live.length > 0 ? this.partials : []) {
      for (const key of types.isModuleNamespaceObject(object) ? keys : []) {
        const value = exported(object, key);
        const source = live.find((each) => Object.is(each.value, value) && exportsAs(each.scriptId, key, each));
        if (source) links.push([index, key, source.cell()]);
      }
    }
    return links;
  }
}

function exported(module: object, key: string): unknown {
  try {
    return (module as Bag)[key];
  } catch {
    throw new Refusal(
      `an export (${key}) that has no value yet`,
      'Make the call after its module has finished loading.',
    );
  }
}
