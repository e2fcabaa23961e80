// Proves from its syntax that a constructor, or a part of it, can run once more and change nothing but the new object.
// Whatever is not listed here counts as having an effect.

import type { AnyNode } from 'acorn';
import { builtin, once, upsert } from '../../common/lazy';
import { hasSource, isNative, isObject, isProxy, ownValue, sourceOf } from '../../common/values';
import { findScope, readVariable, rememberedInternalsOf, type Scope } from '../../inspect/internals';
import { chainFrom } from '../../objects/prototypes';
import { isAssigned, isFunction, lastName, type Path, pathsIn } from '../../syntax/nodes';
import { parseFunction } from '../../syntax/parse';
import { Scopes } from '../../syntax/scopes';
import type { ClassFacts, Range } from '../source/class-facts';
import { factsOf } from '../source/facts';

const HAS_EFFECT = /^(While|DoWhile|For\w*)Statement$|^(TaggedTemplate|Await|Yield|Import)Expression$|^WithStatement$/;
const UNKNOWN = Symbol('unknown');

/** The built-in functions that only make a value. */
const inert = once(() => {
  const membersOf = (holder: object): unknown[] =>
    Object.getOwnPropertyNames(holder).map((key) => ownValue(holder, key));
  const makers =
    /^(Object|Array|Map|Set|Weak\w+|Date|RegExp|Number|String|Boolean|BigInt|Symbol|\w+Array|ArrayBuffer|\w*Error)$/;
  const globals = Object.getOwnPropertyNames(globalThis).filter((name) => makers.test(name));
  const natives = [
    ...globals.map((name) => ownValue(globalThis, name)),
    ...[Math, Number, Date, String].flatMap(membersOf),
    ...[Array.isArray, Array.from, Object.create, Object.keys, Object.entries, Error.captureStackTrace],
  ].filter((value) => typeof value === 'function' && isNative(value));
  return new Set([...natives, builtin('events'), builtin('crypto').randomUUID]);
});

/** Runs no getter, and gives `UNKNOWN` where one would. */
function memberOf(holder: unknown, key: string | undefined): unknown {
  if (!isObject(holder)) return holder;
  if (key === undefined || key[0] === '#' || isProxy(holder)) return UNKNOWN;
  const property = chainFrom(holder)
    .map((each) => Object.getOwnPropertyDescriptor(each, key))
    .find(Boolean);
  return !property || 'value' in property ? property?.value : UNKNOWN;
}

/** An outer object may be stored, and a local value's methods may be called, but with both the two might meet. */
interface Uses {
  outerObject: boolean;
  localMethod: boolean;
}

/** For one part of a function: `text` is that part, as a function of its own. */
class Proof {
  private readonly root: AnyNode;
  private readonly offset: number;
  private readonly free: Set<AnyNode>;
  private readonly scopes: Scope[];
  private readonly facts: ClassFacts | undefined;

  /** With `mayCount`, outer variables and the class's static fields may be assigned: the caller puts those back. */
  constructor(
    private readonly fn: object,
    private readonly mayCount: boolean,
    private readonly uses: Uses,
    text: string,
  ) {
    ({ node: this.root, offset: this.offset } = parseFunction(text));
    this.free = new Set(new Scopes(this.root).free.map(({ node }) => node));
    this.scopes = rememberedInternalsOf(fn).scopes;
    this.facts = factsOf(sourceOf(fn)).class;
  }

  /** For the first `length` characters of the text. */
  holdsFor(length: number): boolean {
    const runs = ({ node, up }: Path): boolean => {
      // A function that is only stored does not run.
      for (let at = up; at?.up; at = at.up)
        if (isFunction(at.node) && at.up.node !== this.root && /^(Assignment|Property)/.test(at.up.node.type))
          return false;
      return node.start < length + this.offset;
    };
    return pathsIn(this.root).every((path) => !runs(path) || this.isInert(path));
  }

  private isOuter(node: AnyNode): boolean {
    return this.free.has(node);
  }

  /** What a chain of members from an outer variable holds now. */
  private valueOf(node: AnyNode): unknown {
    if (node.type === 'MemberExpression') {
      const holder = this.valueOf(node.object);
      return holder === UNKNOWN ? UNKNOWN : memberOf(holder, lastName(node));
    }
    if (node.type !== 'Identifier' || !this.isOuter(node)) return UNKNOWN;
    const scope = findScope(this.scopes, node.name);
    return scope ? readVariable(scope, node.name) : memberOf(globalThis, node.name);
  }

  private isInert(path: Path): boolean {
    const { node, up } = path;
    if (HAS_EFFECT.test(node.type)) return false;
    if (node.type === 'CallExpression' || node.type === 'NewExpression') return this.mayCall(node.callee, node.type);
    if (!up || !/^(Identifier|MemberExpression)$/.test(node.type)) return true;
    if (isAssigned(node, up)) return this.mayAssign(node);
    const parent = up.node;
    const isInner =
      (parent.type === 'MemberExpression' && parent.object === node) ||
      (parent as { callee?: AnyNode }).callee === node;
    if (isInner || parent.type === 'BinaryExpression') return true;
    const start = startOf(node);
    if (start.type === 'ThisExpression') return this.isField(node) || this.valueOfMethod(node) !== UNKNOWN;
    if (!this.isOuter(start)) return true;
    const value = this.valueOf(node);
    this.uses.outerObject ||= isObject(value);
    // A function that is passed on may be called.
    return (
      value !== UNKNOWN && (typeof value !== 'function' || parent.type === 'AssignmentExpression' || isHarmless(value))
    );
  }

  /** Whether it is `this.name`, and no accessor has that name. */
  private isField(node: AnyNode): boolean {
    const key = node.type === 'MemberExpression' && node.object.type === 'ThisExpression' && lastName(node);
    if (!key) return false;
    if (key[0] === '#') return this.facts?.privates.some(({ name, isField }) => name === key && isField) === true;
    return memberOf(ownValue(this.fn, 'prototype'), key) !== UNKNOWN;
  }

  /** For `this.constructor.name` and the like. */
  private valueOfMethod(node: AnyNode): unknown {
    if (node.type !== 'MemberExpression') return ownValue(this.fn, 'prototype');
    const holder = this.valueOfMethod(node.object);
    return holder === UNKNOWN ? UNKNOWN : memberOf(holder, lastName(node));
  }

  private mayAssign(node: AnyNode): boolean {
    if (node.type !== 'MemberExpression')
      return !this.isOuter(node) || (this.mayCount && findScope(this.scopes, lastName(node) as string) !== undefined);
    if (this.mayCount && this.facts && this.valueOf(node.object) === this.fn) return true;
    return this.isField(node);
  }

  private mayCall(callee: AnyNode, kind: string): boolean {
    if (callee.type === 'Super') return true;
    const start = startOf(callee);
    if (this.isOuter(start)) {
      const value = this.valueOf(callee);
      // Called as a method, a function's `this` is an outer object.
      const isMethod = kind === 'CallExpression' && callee !== start;
      return typeof value === 'function' && (inert().has(value) || (!isMethod && isHarmless(value)));
    }
    if (callee.type !== 'MemberExpression') return false;
    if (start.type === 'ThisExpression')
      return lastName(callee) === 'bind' && callee.object.type === 'MemberExpression';
    this.uses.localMethod = true;
    return start.type !== 'MetaProperty';
  }
}

function startOf(node: AnyNode): AnyNode {
  return node.type === 'MemberExpression' ? startOf(node.object) : node;
}

/** Whether running `parts` of a class changes nothing else. */
export function arePartsHarmless(maker: object, parts: Range[], mayCount = false): boolean {
  const source = sourceOf(maker);
  const { maker: ofConstructor, initializers = [] } = factsOf(source).class ?? {};
  const uses = { outerObject: false, localMethod: false };
  const holds = ([start, end]: Range): boolean => {
    const isInitializer = initializers.some(([from]) => from === start);
    const before = isInitializer ? 'class{field=' : ofConstructor ? 'class extends null{constructor' : '';
    const text = before ? `${before}${source.slice(start, isInitializer ? end : ofConstructor?.range[1])}\n}` : source;
    return new Proof(maker, mayCount, uses, text).holdsFor(before.length + end - start);
  };
  return parts.every(holds) && !(uses.outerObject && uses.localMethod);
}

const harmless = new WeakMap<object, boolean>();

export function isHarmless(fn: object): boolean {
  return upsert(harmless, fn, () => {
    if (inert().has(fn) || fn === Function.prototype) return true;
    if (!hasSource(fn)) return false;
    // One that calls itself is not followed.
    harmless.set(fn, false);
    const source = sourceOf(fn);
    const facts = factsOf(source).class;
    if (!facts) return arePartsHarmless(fn, [[0, source.length]]);
    const parts = [...facts.initializers, ...(facts.maker ? [facts.maker.range] : [])];
    return arePartsHarmless(fn, parts) && isHarmless(Object.getPrototypeOf(fn));
  });
}
