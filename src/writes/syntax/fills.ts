// Stores that fill an empty place. One is a `memo` if any worker would fill the place alike and only to save itself
// work, and a `group` if the place is there for later writes, or for the caller.

import type { AnyNode } from 'acorn';
import { contains, keyName, nodesIn } from '../../syntax/nodes';
import { FIRST, UNKNOWN, variableIn } from '../notes';
import { type Guard, guardOf, usesValue } from './guards';
import type { Mutation } from './mutations';
import type { Origins } from './origins';
import { lookupOf, type Place, storeOf, testOf } from './places';
import { ANY, methodCall, type Tree } from './tree';
import { inputsOf, isUnrepeatable, isWithin, isWorkedOut, nodesBehind } from './values';

export interface Fill {
  kind: 'memo' | 'group';
  guard: Guard;
  /** Whether the code goes on with a value that it has not read from the place again. */
  keepsValue: boolean;
}

export class Fills {
  readonly byNode = new Map<AnyNode, Fill>();
  /** The other writes that belong to a memo: those that build its value, and those that evict. */
  readonly upkeep = new Set<AnyNode>();
  /** What the variables and members that hold memos are called. */
  readonly memoNames = new Set<string>();
  /** The captured functions that are called only to set something up, once. */
  readonly initializers = new Set<string>();

  constructor(
    private readonly tree: Tree,
    private readonly origins: Origins,
    private readonly mutations: Mutation[],
    private readonly isRoot: boolean,
  ) {
    const guarded = mutations.flatMap(({ node }) => {
      const store = storeOf(tree, node);
      const guard = store && guardOf(tree, node, store);
      return guard ? [{ node, guard }] : [];
    });
    // The inner level of a nested cache comes later in the source, and decides for the outer.
    for (const { node, guard } of guarded.toReversed()) {
      const keepsValue = guard.alias !== undefined || (node.type !== 'CallExpression' && tree.useOf(node) !== 'unused');
      if (this.isMemo(node, guard)) this.byNode.set(node, { kind: 'memo', guard, keepsValue });
      else if (this.onlyFills(node, guard)) this.byNode.set(node, { kind: 'group', guard, keepsValue });
    }
    for (const mutation of mutations) this.noteLazyGetter(mutation);
  }

  noteSetUps(): void {
    for (const node of this.tree.nodes) {
      if (node.type === 'IfStatement' && !node.alternate) this.noteSetUp(node.test, node.consequent);
      if (node.type === 'LogicalExpression' && node.operator === '&&') this.noteRunOnce(node.left, node.right);
    }
  }

  isQuiet(node: AnyNode): boolean {
    return this.upkeep.has(node) || this.byNode.get(node)?.kind === 'memo';
  }

  private pathsOf({ holder, key }: Place): string[][] {
    if (!holder) return [[key as string]];
    return this.origins.shared(holder).map((origin) => (typeof key === 'string' ? [...origin, key] : origin));
  }

  private pathsWritten({ target, how, key }: Mutation): string[][] {
    if (!target) return [];
    return how === 'variable'
      ? [[this.tree.text(target)]]
      : this.origins.shared(target).map((origin) => (key ? [...origin, key] : origin));
  }

  private isMemo(node: AnyNode, guard: Guard): boolean {
    const { tree } = this;
    const { place, region } = guard;
    const paths = this.pathsOf(place);
    const isKeyed = typeof place.key !== 'string';
    // A member that is filled on an argument is a change to that argument.
    const isOfArgument =
      place.holder?.type === 'Identifier' &&
      !tree.isFree(place.holder) &&
      !isKeyed &&
      paths.some(([root]) => root === FIRST || root === UNKNOWN);
    if (isOfArgument || paths.some(([root]) => root === FIRST && this.isRoot)) return false;

    const fn = tree.functionOf(guard.node) ?? tree.root;
    const others = this.mutations.filter((each) => each.node !== node && contains(fn, each.node));
    const leadsThrough = (each: Mutation): boolean =>
      this.pathsWritten(each).some((written) =>
        paths.some((path) => path.every((name, at) => name === written[at] && (name !== UNKNOWN || path.length > 1))),
      );
    const isInRegion = (each: Mutation): boolean => region.some((part) => contains(part, each.node));
    const buildersOf = (name: string): Mutation[] =>
      others.filter((each) => isInRegion(each) && each.target && variableIn(tree.text(each.target)) === name);
    const builds = (name: string): boolean => buildersOf(name).length > 0;
    const through = others.filter(leadsThrough);
    const isOuterLevel = through.some((each) => this.byNode.get(each.node)?.kind === 'memo');
    const isUpkeep = (each: Mutation): boolean =>
      each.isRemoval || this.isQuiet(each.node) || (isInRegion(each) && (!isKeyed || guard.region.length > 1));
    if (!through.every(isUpkeep)) return false;
    if (!isOuterLevel && !this.holdsMemoValue(node, guard, builds, through.some(isInRegion))) return false;
    for (const each of [...through, ...buildersOf(tree.text(guard.value))]) this.upkeep.add(each.node);
    for (const path of paths) this.memoNames.add(path.findLast((name) => name !== ANY) as string);
    return true;
  }

  private holdsMemoValue(
    node: AnyNode,
    guard: Guard,
    builds: (name: string) => boolean,
    isBuiltInPlace: boolean,
  ): boolean {
    const { tree } = this;
    const { place, value, also, region } = guard;
    const isKeyed = typeof place.key !== 'string';
    const keys = [place.holder, place.key].flatMap((part) => (typeof part === 'object' ? inputsOf(tree, part) : []));
    const inputs = (isBuiltInPlace ? region : [value]).flatMap((part) => inputsOf(tree, part));
    // A helper's other arguments are mostly settings. Those of fn are the item.
    const strays = inputs.filter((input) => !isWithin(input, keys) && (!isKeyed || (input.isOfRoot && this.isRoot)));
    if (strays.length > 0 || isUnrepeatable(tree, value, place.holder)) return false;
    // `!best || score > best.score` keeps a record.
    const named = new Set(
      nodesBehind(tree, value).flatMap((each) => (tree.isVariable(each) && !tree.isFree(each) ? each.name : [])),
    );
    const isRecord =
      also?.type === 'BinaryExpression' &&
      /[<>]/.test(also.operator) &&
      nodesIn(also).some((each) => tree.isVariable(each) && each.name !== guard.alias && named.has(each.name));
    const isWork =
      isBuiltInPlace ||
      isWorkedOut(tree, value, keys, builds) ||
      (!place.holder && /^(Object|Array|New)/.test(value.type));
    return !isRecord && isWork && (!isKeyed || usesValue(tree, node, guard));
  }

  /** Whether nothing else shows if the place was empty. */
  private onlyFills(node: AnyNode, guard: Guard): boolean {
    const { tree } = this;
    const { place, region, otherwise, alias, value } = guard;
    if (!place.holder || guard.also || guard.empty === 'marked') return false;
    if (guard.isAhead) return this.alwaysFollows(guard.node, node);
    const names = [alias, tree.text(value.type === 'AssignmentExpression' ? value.left : value)];
    const isValue = (part: AnyNode): boolean =>
      names.includes(tree.text(part)) || lookupOf(tree, part)?.place.text === place.text;
    const isPart = (part: AnyNode): boolean => {
      if (part === node || methodCall(part)?.receiver === node || isValue(part)) return true;
      if (part.type === 'BlockStatement') return part.body.every(isPart);
      if (part.type === 'SequenceExpression') return part.expressions.every(isPart);
      if (part.type === 'ExpressionStatement') return isPart(part.expression);
      if (part.type === 'ReturnStatement') return Boolean(part.argument && isPart(part.argument));
      return (
        part.type === 'VariableDeclaration' ||
        (part.type === 'AssignmentExpression' && names.includes(tree.text(part.left)))
      );
    };
    // A variable that keeps what the test found would tell.
    const isRefilled =
      guard.node.type !== 'Identifier' && region[0] === node
        ? true
        : region.some((part) => nodesIn(part).some((each) => tree.text(each) === alias && tree.isAssigned(each)));
    const returnsOnHit = otherwise !== undefined && !/Expression$|Identifier/.test(otherwise.type);
    return (
      region.every(isPart) && (!otherwise || isPart(otherwise)) && (alias === undefined || isRefilled || returnsOnHit)
    );
  }

  /** Whether `later` is a statement of the block that `first` is in, with no way out between them. */
  private alwaysFollows(first: AnyNode, later: AnyNode): boolean {
    const { tree } = this;
    const statement = tree.parentOf(later) as AnyNode;
    const block = tree.parentOf(statement);
    if (statement.type !== 'ExpressionStatement' || block?.type !== 'BlockStatement') return false;
    const from = block.body.findIndex((each) => each.type === 'VariableDeclaration' && contains(each, first));
    const between = block.body.slice(from, block.body.indexOf(statement)).flatMap(nodesIn);
    return from >= 0 && !between.some(({ type }) => /^(Return|Throw|Break|Continue)/.test(type));
  }

  /** A getter that puts a value in its own place. */
  private noteLazyGetter({ node, target, key }: Mutation): void {
    const { tree } = this;
    const getter = tree.parentOf(tree.functionOf(node) as AnyNode);
    const isGetter = (getter?.type === 'Property' || getter?.type === 'MethodDefinition') && getter.kind === 'get';
    const name = isGetter && target?.type === 'ThisExpression' ? keyName(getter.key, getter.computed) : undefined;
    const written = node.type === 'CallExpression' && node.arguments[1] ? keyName(node.arguments[1], true) : key;
    if (name === undefined || written !== name) return;
    this.upkeep.add(node);
    this.memoNames.add(name);
  }

  /** `load && (exports = load(load = 0))`, as a bundler loads a module on first use. */
  private noteRunOnce(variable: AnyNode, body: AnyNode): void {
    const { tree } = this;
    const name = tree.text(variable);
    const inside = this.mutations.filter(({ node }) => contains(body, node));
    const clears = ({ node }: Mutation): boolean => tree.text(node) === `${name}=0`;
    if (!tree.isFree(variable) || !inside.some(clears) || inputsOf(tree, body).length > 0) return;
    this.initializers.add(name);
    for (const { node } of inside) this.upkeep.add(node);
  }

  /** `if (!isReady) { buildTables(); isReady = true; }`, and `if (table.length === 0) …`. */
  private noteSetUp(condition: AnyNode, body: AnyNode): void {
    const { tree } = this;
    const test = testOf(tree, condition);
    if (
      !test ||
      test.isHit ||
      test.also ||
      typeof test.place.key !== 'string' ||
      inputsOf(tree, body).length + inputsOf(tree, condition).length > 0
    )
      return;
    const inside = this.mutations.filter(({ node }) => contains(body, node));
    const flags = inside.filter(({ node }) => storeOf(tree, node)?.place.text === test.place.text);
    const calls = nodesIn(body).flatMap((node) =>
      node.type === 'CallExpression' && tree.isFree(node.callee) && tree.useOf(node) === 'unused' ? node : [],
    );
    const isCounted = inside.some(
      ({ node }) =>
        node.type === 'UpdateExpression' || (node.type === 'AssignmentExpression' && /^[-+]/.test(node.operator)),
    );
    const ends = flags.length > 0 || /^(length|size)$/.test(test.place.key);
    if (!ends || isCounted || inside.length + calls.length === flags.length) return;
    for (const call of calls) {
      this.initializers.add(tree.text(call.callee));
      this.upkeep.add(call);
    }
    for (const each of inside) {
      this.upkeep.add(each.node);
      for (const path of this.pathsWritten(each)) this.memoNames.add(path.findLast((name) => name !== ANY) as string);
    }
  }
}
