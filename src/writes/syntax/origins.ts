// Where the object that an expression gives may come from.

import type { AnyNode } from 'acorn';
import { THIS } from '../../capture/source/names';
import { isFunction, keyName } from '../../syntax/nodes';
import { CALLED, FIRST, UNKNOWN } from '../notes';
import { ANY, type Definition, methodCall, type Tree } from './tree';

/** The root of what the function has made itself. */
const FRESH = '+';

/** A root, and the members that lead from it. */
export type Origin = string[];

const MOST_FOLLOWED = 4;
const MOST_ORIGINS = 8;
const GIVES_ELEMENT = /^(get|at|find|findLast|pop|shift|values|entries)$/;
const GIVES_RECEIVER = /^(sort|reverse|fill|subarray|set|add)$/;
const GIVES_NEW = /^(map|filter|flatMap|flat|concat|split|splice|toSorted|toReversed|with|keys|match|matchAll|exec)$/;
const MAKES_OWN = /^(\w*Array|ArrayBuffer|DataView|(Weak)?(Map|Set)|Date|RegExp|\w*Error)$/;
const MAKES_NEW =
  /^(Array(\.(from|of))?|Object\.(keys|create|fromEntries|entries|values)|JSON\.parse|structuredClone|Buffer\.(alloc\w*|concat))$/;

function within(origins: Origin[], ...names: string[]): Origin[] {
  // A new object may hold any other.
  return origins.map(([root, ...path]) =>
    root === FRESH && names.length > 0 ? [UNKNOWN, ...names] : [root, ...path, ...names],
  );
}

function distinct(origins: Origin[]): Origin[] {
  const all = [...new Map(origins.map((origin) => [origin.join(), origin])).values()];
  return all.length > MOST_ORIGINS ? [[UNKNOWN]] : all;
}

export class Origins {
  private readonly following = new Set<Definition>();
  private readonly known = new Map<Definition, Origin[]>();

  /** Unless it `trustsNew`, only the language's own classes are taken to make a new object. */
  constructor(
    private readonly tree: Tree,
    private readonly options = { trustsNew: true },
  ) {}

  /** Those that the function has not made itself. */
  shared(node: AnyNode): Origin[] {
    return distinct(this.of(node).filter(([root]) => root !== FRESH));
  }

  private of(node: AnyNode): Origin[] {
    switch (node.type) {
      case 'Identifier': {
        if (this.tree.isFree(node)) return node.name === 'undefined' ? [] : [[node.name]];
        const definitions = this.tree.definitionsOf(node);
        return definitions.length > 0 ? definitions.flatMap((each) => this.ofDefinition(each)) : [[UNKNOWN]];
      }
      case 'ThisExpression':
      case 'Super':
        return [[this.rootOfThis(node)]];
      case 'MemberExpression':
        return within(this.of(node.object), keyName(node.property, node.computed) ?? ANY);
      case 'ChainExpression':
        return this.of(node.expression);
      case 'AwaitExpression':
        return this.of(node.argument);
      case 'SpreadElement':
        return within(this.of(node.argument), ANY);
      case 'SequenceExpression':
        return this.of(node.expressions.at(-1) as AnyNode);
      case 'LogicalExpression':
        return [...this.of(node.left), ...this.of(node.right)];
      case 'AssignmentExpression':
        return [
          ...(node.left.type === 'MemberExpression' || node.operator !== '=' ? this.of(node.left) : []),
          ...this.of(node.right),
        ];
      case 'ConditionalExpression':
        return [...this.of(node.consequent), ...this.of(node.alternate)];
      case 'NewExpression':
        if (!this.options.trustsNew && !MAKES_OWN.test(this.tree.text(node.callee))) return [[UNKNOWN]];
        return /(\dArray|ClampedArray|DataView)$/.test(this.tree.text(node.callee))
          ? this.ofMemory(node.arguments[0])
          : [[FRESH]];
      case 'CallExpression':
        return this.ofCall(node);
      case 'YieldExpression':
      case 'TaggedTemplateExpression':
        return [[UNKNOWN]];
      default:
        return [[FRESH]];
    }
  }

  /** A new view of an old buffer is not new. */
  private ofMemory(source: AnyNode | undefined): Origin[] {
    return [[FRESH], ...(source && !/\.(length|size)$/.test(this.tree.text(source)) ? this.of(source) : [])];
  }

  private ofCall(node: AnyNode & { callee: AnyNode; arguments: AnyNode[] }): Origin[] {
    const { receiver, name = '' } = methodCall(node) ?? {};
    const callee = this.tree.text(node.callee);
    if (MAKES_NEW.test(callee) || GIVES_NEW.test(name)) return [[FRESH]];
    if (callee === 'Buffer.from') return this.ofMemory(node.arguments[0]);
    if (receiver && GIVES_ELEMENT.test(name)) return within(this.of(receiver), ANY);
    // A buffer's slice is a view of it.
    if (receiver && (GIVES_RECEIVER.test(name) || name === 'slice'))
      return [...this.of(receiver), ...(name === 'slice' ? [[FRESH]] : [])];
    return this.tree.isFree(node.callee) ? [[callee, CALLED]] : [[UNKNOWN]];
  }

  private ofDefinition(definition: Definition): Origin[] {
    const { value, param, parts = [] } = definition;
    const isFirst =
      param?.index === 0 && (param.fn === this.tree.root || this.tree.parentOf(param.fn) === this.tree.root);
    if (param) return [[isFirst ? FIRST : UNKNOWN, ...parts]];
    if (!value) return /^(Update|Assignment)Expression$/.test(definition.at.type) ? [[FRESH]] : [[UNKNOWN]];
    // `node = node.next` leads on from wherever the name's other values do.
    if (this.following.has(definition)) return [];
    if (this.following.size >= MOST_FOLLOWED) return [[UNKNOWN]];
    let origins = this.known.get(definition);
    this.following.add(definition);
    origins ??= distinct(within(this.of(value), ...parts));
    this.following.delete(definition);
    if (this.following.size === 0) this.known.set(definition, origins);
    return origins;
  }

  private rootOfThis(node: AnyNode): string {
    const { tree } = this;
    const nearest = tree.functionOf(node);
    let at = tree.parentOf(node);
    while (at && at.type !== 'PropertyDefinition' && (!isFunction(at) || at.type === 'ArrowFunctionExpression'))
      at = tree.parentOf(at);
    if (!at) return THIS;
    const method = at === nearest ? tree.parentOf(at) : undefined;
    return method?.type === 'MethodDefinition' && method.kind === 'constructor' ? FRESH : UNKNOWN;
  }
}
