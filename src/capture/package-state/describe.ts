// Makes the image of a process that has just imported some packages.

import { upsert } from '../../common/lazy';
import { sourceOf } from '../../common/values';
import { isGenuine } from '../builtins/genuine';
import { allStubs } from '../builtins/stubs';
import { internalsOf, readVariable, type Scope } from '../inspect/internals';
import { type Address, externals, type Step, stepsTo } from '../modules/externals';
import { loadFile } from '../modules/load';
import { installedRoot } from '../modules/ownership';
import { keyStep } from '../modules/steps';
import { ContentsReader, FENCED, isWeak, tokenOf, weakEntry } from './contents';
import { fenceOf, type Image, type ImageNode, type ImageRequest, type Token } from './image';

/** What may still be spent on looking into the functions that one file leads to. */
interface Budget {
  left: number;
  misses: number;
}

interface Waiting {
  fn: object;
  node: ImageNode;
  budget: Budget;
}

// A look takes 0.1 ms, and more in a scope of thousands of variables. A compiler has tens of thousands of functions,
// nearly all in a few scopes. So each file has a budget, and in a large package it ends at the first few misses.
const LOOKS_FOR_A_FILE = 300;
const LOOKS_BEFORE_HASTE = 1500;
const MISSES_IN_HASTE = 2;
const LONGEST_LOOKED_AT = 100_000;
const MOST_BOUND = 150;
const VARIABLES_TO_A_LOOK = 800;
/** Two scopes of up to this many variables may look alike, and still be two calls of one function. */
export const SMALL_SCOPE = 12;

class Describer {
  readonly image: Image = { roots: [], nodes: [], scopes: [] };
  private readonly reader = new ContentsReader();
  private readonly ids = new Map<unknown, number>();
  private readonly unread: { value: object | symbol; key: string; budget: Budget }[] = [];
  /** The functions that the user's code names, those that files export, the other members, and those in variables. */
  private readonly waiting: Waiting[][] = [[], [], [], []];
  private readonly scopes = new Map<string, { id: number; scope: Scope; places: Set<string> }[]>();
  private readonly scripts = new Map<string, Budget>();
  private spent = 0;
  private bound = 0;

  constructor(
    private readonly words: Set<string>,
    private readonly fence: Set<unknown>,
  ) {}

  addRoot(address: Address, value: unknown): void {
    const id = this.tokenFor(value, '', { left: LOOKS_FOR_A_FILE, misses: 0 });
    if (typeof id === 'number') this.image.roots.push([address, id]);
    this.readAll(1);
  }

  finish(): Image {
    do {
      for (let tier = this.nextTier(); tier; tier = this.nextTier()) {
        const isNamed = tier === this.waiting[0];
        for (const each of tier.splice(0)) this.look(each, isNamed);
      }
    } while (this.addWeakEntries());
    return this.image;
  }

  private nextTier(): Waiting[] | undefined {
    return this.waiting.find(({ length }) => length > 0);
  }

  private tokenFor(value: unknown, key: string, budget: Budget): Token {
    return (
      tokenOf(value) ??
      upsert(this.ids, value, () => {
        this.unread.push({ value: value as object, key, budget });
        return this.ids.size;
      })
    );
  }

  private readAll(firstTier: number): void {
    const first = this.image.nodes.length;
    for (const { value, key, budget } of this.unread) {
      const { shape, slots, values, list } = this.fence.has(value)
        ? FENCED
        : this.reader.read(value, this.bound < MOST_BOUND);
      if (shape.startsWith('native bound ')) this.bound++;
      const node: ImageNode = { shape };
      const isFirst = this.image.nodes.push(node) <= first + 2;
      if (slots.length > 0) {
        node.slots = slots;
        node.tokens = values.map((each, at) => this.tokenFor(each, slots[at].slice(2), budget));
      }
      node.list = list?.map((each) => this.tokenFor(each, '', budget));
      if (
        shape !== 'proxy' &&
        shape !== 'module' &&
        (list ?? slots).length > 0 &&
        !ArrayBuffer.isView(value) &&
        Object.isFrozen(value) &&
        !/Map|Set/.test(shape)
      )
        node.isFrozen = true;
      if (!shape.startsWith('function ')) continue;
      const tier = this.words.has(key) ? 0 : firstTier === 1 && !isFirst ? 2 : firstTier;
      this.waiting[tier].push({ fn: value as object, node, budget });
    }
    this.unread.length = 0;
  }

  private look({ fn, node, budget }: Waiting, isNamed: boolean): void {
    if (budget.left <= 0 || (!isNamed && this.spent > LOOKS_BEFORE_HASTE && budget.misses >= MISSES_IN_HASTE)) return;
    // The inspector sends a function's text along. The functions inside a long one have its scopes too.
    if (sourceOf(fn).length > LONGEST_LOOKED_AT) return;
    const { scopes, scriptId, line, column } = internalsOf(fn);
    if (!this.scripts.has(scriptId) && scopes.at(-1)?.description !== 'Module' && isGenuine(fn)) return;
    const inner = upsert(this.scripts, scriptId, () => ({ left: LOOKS_FOR_A_FILE, misses: 0 }));
    const count = this.image.scopes.length;
    let cost = 1;
    node.scopes = scopes.toReversed().map((scope, depth) => {
      const names = scope.description === 'Script' ? [] : Object.getOwnPropertyNames(scope.object);
      cost += names.length / VARIABLES_TO_A_LOOK;
      const place = depth === scopes.length - 1 && names.length <= SMALL_SCOPE ? `${line}:${column}` : undefined;
      return this.scopeFor(`${scriptId} ${depth} ${names.length} ${names[0]}`, scope, names, place, inner);
    });
    this.spent += cost;
    budget.left -= cost;
    budget.misses = this.image.scopes.length > count ? 0 : budget.misses + 1;
    this.readAll(3);
  }

  /** Scopes come as copies. Look-alikes are one, unless one place in the source has made a function in each. */
  private scopeFor(kind: string, scope: Scope, names: string[], place: string | undefined, budget: Budget): number {
    const alike = upsert(this.scopes, kind, () => []);
    const sample = names.slice(0, 40);
    let found = alike
      .slice(-8)
      .find(
        (other) =>
          !(place && other.places.has(place)) &&
          sample.every((name) => Object.is(readVariable(scope, name), readVariable(other.scope, name))),
      );
    if (!found) {
      const tokens = names.map((name) => this.tokenFor(readVariable(scope, name), name, budget));
      found = { id: this.image.scopes.push({ names, tokens }) - 1, scope, places: new Set() };
      alike.push(found);
    }
    if (place) found.places.add(place);
    return found.id;
  }

  /** Compilers keep private fields in weak maps. Gives whether that led to anything new. */
  private addWeakEntries(): boolean {
    const { size } = this.ids;
    const all = [...this.ids];
    const budget = { left: LOOKS_FOR_A_FILE, misses: 0 };
    for (const [weak, id] of all.filter(([value]) => isWeak(value) && !this.fence.has(value))) {
      const held = all.filter(([key]) => weakEntry(weak as object, key));
      this.image.nodes[id].weak = held.map(([key, at]) => [
        at,
        this.tokenFor(weakEntry(weak as object, key)?.value, '', budget),
      ]);
    }
    this.readAll(3);
    return this.ids.size > size;
  }
}

/** Describes what the loaded files hold, and what they have added to built-ins and to the globals of `before`. */
export function describe(request: ImageRequest, before: Set<PropertyKey>): Image {
  const describer = new Describer(new Set(request.words), fenceOf(request));
  const modules = request.load.filter(({ file }) => request.compared.includes(installedRoot(file) as string));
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
  // What is fenced may have added these too.
  if (request.fenced.length === 0)
    for (const key of Reflect.ownKeys(globalThis)) if (!before.has(key)) addMember(globalThis, key);
  for (const { holder, key } of request.withStubs ? allStubs() : []) addMember(holder, key);
  return describer.finish();
}
