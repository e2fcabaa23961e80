// Describes what a process holds that has just imported some packages.

import { allStubs } from '../capture/builtins/stubs';
import { loadFile } from '../capture/modules/load';
import { installedRoot } from '../capture/modules/ownership';
import { keyStep } from '../capture/modules/steps';
import { type Address, externals, type Step, stepsTo } from '../codec/externals';
import { upsert } from '../common/lazy';
import { isWeak, weakEntry } from '../objects/contents';
import { ScopeDescriber } from './describe-scopes';
import { type DescribedNode, type Description, exportsOfExcluded, type ImportRequest, type Token } from './description';
import { EXCLUDED, OutlineReader, tokenOf } from './outline';

class Describer {
  private readonly scopes = new ScopeDescriber((value) => this.tokenFor(value));
  readonly description: Omit<Description, 'load'> = { roots: [], nodes: [], scopes: this.scopes.described };
  private readonly reader = new OutlineReader();
  private readonly ids = new Map<unknown, number>();
  private readonly unread: (object | symbol)[] = [];
  /** The functions whose scopes are still to be read. */
  private readonly functions = new Map<object, DescribedNode>();

  constructor(
    private readonly excludedValues: Set<unknown>,
    private readonly originals: Map<unknown, unknown>,
  ) {}

  addRoot(address: Address, value: unknown): void {
    const id = this.tokenFor(value);
    if (typeof id === 'number') this.description.roots.push([address, id]);
  }

  finish(): Omit<Description, 'load'> {
    while (this.unread.length > 0) {
      this.readAll();
      this.scopes.addTo(this.functions);
      this.functions.clear();
      if (this.unread.length === 0) this.addWeakEntries();
    }
    return this.description;
  }

  private tokenFor(given: unknown): Token {
    const value = this.originals.get(given) ?? given;
    return (
      tokenOf(value) ??
      upsert(this.ids, value, () => {
        this.unread.push(value as object);
        return this.ids.size;
      })
    );
  }

  private readAll(): void {
    for (const value of this.unread) {
      const { shape, slots, values, list } = this.excludedValues.has(value) ? EXCLUDED : this.reader.read(value);
      const node: DescribedNode = { shape, list: list?.map((each) => this.tokenFor(each)) };
      this.description.nodes.push(node);
      if (slots.length > 0) Object.assign(node, { slots, tokens: values.map((each) => this.tokenFor(each)) });
      // Freezing does not stop a proxy, a namespace, bytes, a map or a set from changing.
      const canFreeze = !/^(proxy|module)$|Map|Set/.test(shape) && !ArrayBuffer.isView(value);
      if (canFreeze && (list ?? slots).length > 0 && Object.isFrozen(value)) node.isFrozen = true;
      if (shape.startsWith('function ')) this.functions.set(value as object, node);
    }
    this.unread.length = 0;
  }

  /** Compilers keep private fields in weak maps. */
  private addWeakEntries(): void {
    const all = [...this.ids];
    for (const [weak, id] of all.filter(([value]) => isWeak(value) && !this.excludedValues.has(value))) {
      const held = all.filter(([key]) => weakEntry(weak as object, key));
      this.description.nodes[id].weak = held.map(([key, at]) => [
        at,
        this.tokenFor(weakEntry(weak as object, key)?.value),
      ]);
    }
  }
}

/**
 * Describes what the loaded files hold, and what they have added to built-ins and to the globals of `before`.
 * `originals` gives the built-in for each wrapper that has watched the import.
 */
export function describe(
  request: ImportRequest,
  before: Set<PropertyKey>,
  originals: Map<unknown, unknown>,
): Description {
  const describer = new Describer(exportsOfExcluded(request), originals);
  const compared = new Set(request.compared);
  const modules = request.load.filter(({ file }) => compared.has(installedRoot(file) as string));
  // The last loaded import the least, so each value is met in the file that made it.
  for (const module of modules.toReversed()) {
    try {
      describer.addRoot([module, []], loadFile(module));
    } catch {
      // A module with top-level await cannot be read synchronously.
    }
  }
  const addMember = (holder: object, key: string | symbol): void => {
    const { value, get } = Object.getOwnPropertyDescriptor(holder, key) as PropertyDescriptor;
    const external = externals.get(holder);
    const step: Step = get ? { accessor: keyStep(key), part: 'get' } : keyStep(key);
    if (typeof external?.origin === 'string')
      describer.addRoot([{ ...modules[0], via: external.origin }, [...stepsTo(external), step]], get ?? value);
  };
  // What is excluded may have added these too.
  if (request.excluded.length === 0)
    for (const key of Reflect.ownKeys(globalThis)) if (!before.has(key)) addMember(globalThis, key);
  if (request.withStubs) for (const { holder, key } of allStubs()) addMember(holder, key);
  return { load: request.load, ...describer.finish() };
}
