// A checkpoint names classes, and the call that opens it supplies them: nothing is loaded on a file's say-so.

import { listScripts } from '../capture/inspect/scripts';
import { labelOf } from '../capture/modules/address';
import { locate } from '../capture/modules/locate';
import { installedRoot } from '../capture/modules/ownership';
import { indexHomeOf, indexPackage, indexScopesOf } from '../capture/modules/packages';
import type { Names } from '../codec/encoding';
import { externals, isBuiltin, stepsTo } from '../codec/externals';
import type { Table } from '../codec/table';
import { builtin, once } from '../common/lazy';
import { Refusal } from '../common/refusal';
import { isObject, isProxy, ownValue, sourceOf } from '../common/values';
import { holdingInspector } from '../inspect/session';
import { constructorOf } from '../objects/prototypes';

export class ClassNames {
  private readonly names = new Map<unknown, string>();
  private readonly values = new Map<string, unknown>();
  /** The prototypes that items have had, and those that fn itself reaches. */
  private readonly met: Set<unknown>;
  private seenInTable = 0;
  private seenExternals = 0;

  /** `exportsOfModule` gives what a `{ module }` function's own module exports. It is asked only when a class is missing. */
  constructor(
    private readonly table: Table,
    private readonly packages: () => Iterable<string>,
    private exportsOfModule: (() => unknown[]) | undefined,
    private readonly onItemClass: (name: string, maker: object) => void,
  ) {
    for (const [at, weak] of table.weak.entries()) this.add(weak, `weak ${at}`);
    this.learnTable();
    this.met = new Set(this.names.keys());
  }

  /** For results: only what the call reaches has a name. */
  readonly known: Names = {
    nameOf: (value) =>
      this.names.get(value) ?? (this.isUnnamedPrototype(value) ? this.learnMore().names.get(value) : undefined),
    valueOf: (name) => {
      const value = this.values.get(name) ?? this.learnMore().values.get(name) ?? this.inPackages().get(name);
      if (value === undefined) throw new Refusal(`an instance of a class that this call does not reach (${name})`);
      return value;
    },
  };

  /** For items: their classes are reached too, so each one met gets a name. */
  readonly learning: Names = {
    nameOf: (value) => {
      if (this.isUnnamedPrototype(value)) this.addClass(constructorOf(value as object));
      const name = this.names.get(value);
      const maker = name?.startsWith('class ') && !this.met.has(value) && constructorOf(value as object);
      if (maker) this.onItemClass(name as string, maker);
      if (maker) this.met.add(value);
      return name;
    },
    valueOf: this.known.valueOf,
  };

  private isUnnamedPrototype(value: unknown): boolean {
    if (typeof value !== 'object' || this.names.has(value) || isProxy(value)) return false;
    const maker = constructorOf(value as object);
    const where = maker && locate(maker);
    if (where?.home === 'package') indexHomeOf(maker as object, where.script);
    return where !== undefined && where.home !== 'builtin';
  }

  private add(value: unknown, ...candidates: string[]): void {
    const name = candidates.find((each) => !this.values.has(each));
    if (name === undefined || this.names.has(value)) return;
    this.names.set(value, name);
    this.values.set(name, value);
  }

  private addClass(maker: unknown): void {
    const isFunction = typeof maker === 'function' && !isProxy(maker);
    const prototype = isFunction && !isBuiltin(maker) ? ownValue(maker, 'prototype') : undefined;
    if (!isObject(prototype) || this.names.has(prototype)) return;
    const name = `class ${String(ownValue(maker as object, 'name'))}`;
    this.add(
      prototype,
      name,
      `${name} ${builtin('crypto')
        .hash('sha256', sourceOf(maker as object))
        .slice(0, 8)}`,
    );
    this.addClass(Object.getPrototypeOf(maker));
  }

  private learnTable(): void {
    for (const value of this.table.values.slice(this.seenInTable)) {
      const isUnique = typeof value === 'symbol' && Symbol.keyFor(value) === undefined && !externals.has(value);
      if (isUnique) this.add(value, `symbol ${value.description}`);
      else this.addClass(value);
    }
    this.seenInTable = this.table.values.length;
  }

  /**
   * A package's class may have been stored under its name or under its address, whichever the earlier call had for it.
   * This has both, for each loaded package that the call has met. A name that two classes share is left out.
   */
  private readonly inPackages = once(() => {
    holdingInspector(() => {
      const roots = new Set(this.packages());
      for (const root of roots) indexPackage(root);
      for (const script of listScripts())
        if (roots.has(installedRoot(script.file ?? '') ?? '')) indexScopesOf(undefined, script);
    });
    const found = new Map<string, unknown>();
    for (const external of externals.values()) {
      const maker =
        external.step === 'prototype' && typeof external.origin !== 'string' && constructorOf(external.value as object);
      if (!maker) continue;
      const name = `class ${String(ownValue(maker, 'name'))}`;
      found.set(name, found.has(name) ? undefined : external.value);
      found.set(labelOf(external.origin, stepsTo(external)), external.value);
    }
    return found;
  });

  private learnMore(): this {
    this.learnTable();
    for (const value of this.exportsOfModule?.() ?? []) this.addClass(value);
    this.exportsOfModule = undefined;
    for (const external of externals.size > this.seenExternals ? externals.values() : []) {
      if (external.step !== 'prototype' || typeof external.origin === 'string') continue;
      this.add(external.value, labelOf(external.origin, stepsTo(external)));
    }
    this.seenExternals = externals.size;
    return this;
  }
}
