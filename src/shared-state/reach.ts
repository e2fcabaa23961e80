// What one side's code can get at: its functions, their variables, and the user's data below those. It decides only
// whether the user is warned, so it stops early where there is much.

import { evaluateIn } from '../capture/inspect/enter';
import { factsOf } from '../capture/source/facts';
import { THIS } from '../capture/source/names';
import { context } from '../common/context';
import { builtin, upsert } from '../common/lazy';
import { hasSource, isObject, isProxy, sourceOf, wordsIn } from '../common/values';
import { findScope, internalsOf, readVariable, rememberedInternalsOf } from '../inspect/internals';
import { ENTRY, forEachPart, isPlain } from '../objects/contents';
import { chainFrom, constructorOf, methodsOf } from '../objects/prototypes';
import { spellStep } from '../writes/slots';
import { stateOf } from '../writes/state';

const [MOST_FUNCTIONS, MOST_OBJECTS, MOST_ELEMENTS] = [500, 5000, 1000];

const { isMap, isSet, isModuleNamespaceObject } = builtin('util').types;

export interface Variable {
  name: string;
  value: unknown;
  /** Gives what it holds now. */
  read(): unknown;
}

/** The first path to an object, and every variable's or member's name that it has. */
export interface Named {
  path: string;
  names: Set<string>;
}

export class Reach {
  readonly sources: string[] = [];
  /** By script, depth of scope and name. */
  readonly variables = new Map<string, Variable>();
  readonly objects = new Map<object, Named>();
  /** The names of the functions from `inCaller` that the code has. */
  readonly callerNames = new Set<string>();
  private readonly words = new Set<string>();
  private readonly functions = new Set<object>();
  /** Each counts once some code has its name. */
  private members: [name: string, fn: object][] = [];

  /** Only the functions of `scripts` are followed: those are the user's. */
  constructor(
    private readonly scripts: Set<string>,
    fn: object,
    thisArg?: unknown,
  ) {
    scripts.add(rememberedInternalsOf(fn).scriptId);
    this.add('this', 'this', thisArg);
    this.addFunction(fn);
    for (let named = this.takeNamed(); named.length > 0; named = this.takeNamed())
      for (const [name, member] of named) this.add(name, name, member);
  }

  private takeNamed(): [string, object][] {
    const named = this.members.filter(([name]) => this.words.has(name));
    this.members = this.members.filter(([name]) => !this.words.has(name));
    return named;
  }

  private isOwn(fn: object | undefined): fn is object {
    return hasSource(fn) && this.scripts.has(rememberedInternalsOf(fn).scriptId);
  }

  private add(path: string, name: string, value: unknown): void {
    if (!isObject(value) || isProxy(value)) return;
    if (context.inCaller?.has(value)) this.callerNames.add(name);
    else if (typeof value === 'function') this.addFunction(value);
    else if (this.objects.has(value)) this.objects.get(value)?.names.add(name);
    else if (this.objects.size < MOST_OBJECTS) this.addObject(path, name, value);
  }

  private addObject(path: string, name: string, object: object): void {
    const isCollection = isMap(object) || isSet(object);
    const isData = isCollection || isPlain(object);
    if (!isData && !this.isOwn(constructorOf(Object.getPrototypeOf(object) ?? {}))) return;
    if (!isModuleNamespaceObject(object)) upsert(this.objects, object, () => ({ path, names: new Set([name]) }));
    if (!isData) for (const prototype of chainFrom(object).slice(1, -1)) this.addMethods(prototype);
    if ((isCollection ? object.size : Array.isArray(object) ? object.length : 0) > MOST_ELEMENTS) return;
    forEachPart(stateOf(object, false), (part, kind, key) => {
      const partName = typeof key === 'string' && kind !== ENTRY ? key : name;
      if (typeof part === 'function') this.members.push([partName, part]);
      else this.add(path + spellStep(kind, key), partName, part);
    });
  }

  private addMethods(prototype: object): void {
    for (const [key, fn] of methodsOf(prototype))
      if (typeof key === 'string' && key !== 'constructor' && !this.functions.has(fn)) this.members.push([key, fn]);
  }

  private addFunction(fn: object): void {
    if (this.functions.has(fn) || this.functions.add(fn).size > MOST_FUNCTIONS || !this.isOwn(fn)) return;
    const { scopes, scriptId } = rememberedInternalsOf(fn);
    const { source, variables } = factsOf(sourceOf(fn));
    this.sources.push(source);
    for (const word of wordsIn(source)) if (!variables.has(word) || source.includes(`.${word}`)) this.words.add(word);
    for (const name of variables.keys()) {
      if (name === THIS) this.add('this', 'this', evaluateIn(fn, 'this')?.value);
      const scope = findScope(scopes, name);
      if (!scope) continue;
      const [at, value] = [scopes.indexOf(scope), readVariable(scope, name)];
      const read = (): unknown => readVariable(internalsOf(fn).scopes[at], name);
      this.variables.set(`${scriptId} ${scopes.length - at} ${name}`, { name, value, read });
      this.add(name, name, value);
    }
  }
}
