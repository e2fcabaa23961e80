// Rewrites a function so that it tells the tracker, `$$w`, what it reads and writes. What the function has made itself
// is left alone.

import type {
  AnyNode,
  AssignmentExpression,
  CallExpression,
  Function as FunctionNode,
  MemberExpression,
  Pattern,
} from 'acorn';
import { RUNTIME_NAMES } from '../../capture/source/names';
import { isFunction, keyName, nodesIn } from '../../syntax/nodes';
import * as Op from '../merge/ops';
import type { Fill } from './fills';
import type { Guard } from './guards';
import { Origins } from './origins';
import { readingOf } from './patterns';
import { type Place, placeOf, type Store, storeOf } from './places';
import { Printer } from './printer';
import { type Start, startOf } from './starts';
import type { Study } from './study';
import { type Tally, tallyOf } from './tallies';
import { methodCall } from './tree';

const USES = { unused: Op.UNUSED, tail: Op.TAIL, used: Op.USED };
const EMPTIES = { nullish: Op.NULLISH, falsy: Op.FALSY, absent: Op.MISSING, marked: 0 };
/** Tells the user's functions from a package's, at run time. */
const MARK = '/*$$w.*/';

type Then = (text: string) => string;

class Rewriter extends Printer {
  private readonly origins: Origins;
  private readonly memoPlaces: Set<string>;
  /** The new groups that are stored later than they are made. They are stored at once instead. */
  private readonly ahead = new Map<AnyNode, Guard>();

  /** The tallies that run only if their place has been started, with the test for that. */
  private readonly hits = new Map<AnyNode, Guard>();

  constructor(private readonly study: Study) {
    super(study.tree);
    this.origins = new Origins(study.tree, false);
    for (const { kind, guard } of study.fills.byNode.values())
      if (kind === 'group' && guard.isAhead) this.ahead.set(guard.value, guard);
    for (const node of nodesIn(study.tree.root)) {
      const start = study.fills.byNode.has(node) ? undefined : startOf(study.tree, node);
      if (start?.hit) this.hits.set(start.hit, start.guard);
    }
    const memos = [...study.fills.byNode.values()].filter(({ kind }) => kind === 'memo');
    this.memoPlaces = new Set(
      memos.flatMap(({ guard }) => (guard.place.isEntry ? study.tree.text(guard.place.holder as AnyNode) : [])),
    );
  }

  private isPrivateTo(node: AnyNode): boolean {
    const isRuntime =
      node.type === 'Super' ||
      node.type === 'MetaProperty' ||
      [...RUNTIME_NAMES, 'Math'].includes(this.tree.text(node));
    return isRuntime || this.origins.shared(node).length === 0;
  }

  private use(node: AnyNode): number {
    return USES[this.tree.useOf(node)];
  }

  protected replace(node: AnyNode): string | undefined {
    const ahead = this.ahead.get(node);
    if (ahead) return this.call(node, 'start', this.place(ahead.place), EMPTIES[ahead.empty], this.copy(node));
    if (isFunction(node)) return this.function(node as AnyNode & FunctionNode);
    switch (node.type) {
      case 'ChainExpression':
        return this.print(node.expression);
      case 'MemberExpression':
        return this.tree.isAssigned(node) ? this.target(node) : this.link(node, (text) => text);
      case 'CallExpression':
        return this.link(node, (text) => text);
      case 'NewExpression':
        return this.copy(node, (child) =>
          child === node.callee ? `(${this.print(child)})` : this.argument(child, node.callee, Op.USED),
        );
      case 'UpdateExpression':
      case 'AssignmentExpression':
        return this.store(node) ?? (node.type === 'AssignmentExpression' ? this.assignment(node) : undefined);
      case 'VariableDeclarator':
        return this.copy(node, (child) =>
          child === node.init ? this.destructured(child, node.id) : this.print(child),
        );
      case 'UnaryExpression':
        return node.operator === 'delete' ? this.removal(node, node.argument) : undefined;
      case 'BinaryExpression':
        return node.operator === 'in' && node.left.type !== 'PrivateIdentifier'
          ? this.call(node, 'has', this.operand(node.left), this.operand(node.right))
          : undefined;
      case 'AwaitExpression':
        return this.call(node, 'awaited', this.use(node), this.copy(node));
      case 'SpreadElement':
        return this.copy(node, (child) => this.reading('all', child));
      case 'YieldExpression':
        return node.delegate ? this.copy(node, (child) => this.reading('all', child)) : undefined;
      case 'TemplateLiteral':
        return this.copy(node, (child) =>
          child.type === 'TemplateElement' ? this.copy(child) : this.reading('deep', child),
        );
      case 'ForInStatement':
      case 'ForOfStatement': {
        const pattern = node.left.type === 'VariableDeclaration' ? node.left.declarations[0].id : node.left;
        const reading = node.type === 'ForOfStatement' && !node.await && readingOf(pattern);
        const source = (): string =>
          reading
            ? this.call(node.right, 'each', this.operand(node.right), JSON.stringify(reading))
            : this.reading('all', node.right);
        return this.copy(node, (child) => (child === node.right ? source() : this.print(child)));
      }
      default:
        return undefined;
    }
  }

  private reading(name: string, node: AnyNode): string {
    return node.type === 'Literal' ? this.print(node) : this.call(node, name, this.operand(node));
  }

  private destructured(node: AnyNode, pattern: Pattern): string {
    const reading = readingOf(pattern);
    return reading ? this.call(node, 'parts', this.operand(node), JSON.stringify(reading)) : this.print(node);
  }

  /** Patterns among the parameters move into the body, where what they read can be told first. */
  private function(node: AnyNode & FunctionNode): string {
    const { params, body } = node;
    const first = params.findIndex((param) => readingOf(param));
    const moved = params.filter(
      (param, at) => first >= 0 && at >= first && (param.type === 'AssignmentPattern' || readingOf(param)),
    );
    const nameOf = (param: AnyNode): string => `$$p${params.indexOf(param as Pattern)}`;
    const prelude = moved
      .map(
        (param) => `var[${this.print(param)}]=[$$w.parts(${nameOf(param)},${JSON.stringify(readingOf(param) ?? [])})];`,
      )
      .join('');
    const printParam = (child: AnyNode): string =>
      moved.includes(child as Pattern)
        ? nameOf(child) + (child.type === 'AssignmentPattern' ? '=void 0' : '')
        : this.print(child);
    if (body.type === 'BlockStatement')
      return `${this.copy(node, printParam, body.start)}{${MARK}${prelude}${this.print(body).slice(1)}`;
    const from = params.at(-1)?.end ?? node.start;
    const arrow = from + this.tree.slice(from, body.start).indexOf('=>') + 2;
    const value = `(${this.gap(arrow, body.start)}${this.print(body)}${this.gap(body.end, node.end)})`;
    return `${this.copy(node, printParam, arrow)}${MARK}${prelude ? `{${prelude}return${value}}` : value}`;
  }

  private key({ property, computed, object }: MemberExpression): string {
    return (
      this.gap(object.end, property.start) +
      (computed ? this.operand(property) : JSON.stringify(keyName(property, false)))
    );
  }

  /** The member as the source has it, of `object` as it has been printed. */
  private plain(node: MemberExpression, object: string): string {
    const isBare = /^(Identifier|ThisExpression|Super|MetaProperty|MemberExpression|CallExpression)$/.test(
      node.object.type,
    );
    const member = node.computed ? `[${this.print(node.property)}]` : `.${keyName(node.property, false)}`;
    return `${isBare ? object : ` $$w.same(${object})`}${this.gap(node.object.end, node.property.start)}${member}`;
  }

  /** A `Place` of the tracker's. */
  private place({ holder, key, isEntry }: Place): string {
    const object = this.operand(holder as AnyNode);
    if (typeof key === 'string' && key[0] === '#') return `$$w.field(${object},"${key}",o=>o.${key},(o,v)=>o.${key}=v)`;
    return `$$w.${isEntry ? 'entry' : 'property'}(${object},${typeof key === 'string' ? JSON.stringify(key) : this.operand(key)})`;
  }

  private target(node: MemberExpression): string {
    if (this.isPrivateTo(node.object) || this.study.fills.isQuiet(this.tree.parentOf(node) as AnyNode))
      return this.plain(node, this.operand(node.object));
    if (node.property.type === 'PrivateIdentifier')
      return `${this.call(node, 'same', this.place(placeOf(this.tree, node) as Place))}.v`;
    return `${this.call(node, 'write', this.operand(node.object), this.key(node))}[$$w.k]`;
  }

  private removal(node: AnyNode, argument: AnyNode): string | undefined {
    const member = argument.type === 'ChainExpression' ? argument.expression : argument;
    if (member.type !== 'MemberExpression') return undefined;
    const isQuiet = this.study.fills.isQuiet(node);
    const remove: Then = (object) =>
      isQuiet
        ? ` $$w.same(delete ${this.plain(member, object)})`
        : this.call(member, 'remove', object, this.key(member));
    return this.link(member.object, (object) => this.guarded(member, object, remove));
  }

  private assignment(node: AssignmentExpression): string {
    return this.copy(node, (child) => (child === node.right ? this.destructured(child, node.left) : this.print(child)));
  }

  /** A tally or a fill. */
  private store(node: AnyNode): string | undefined {
    const { fills } = this.study;
    const [fill, tally] = [fills.byNode.get(node), fills.isQuiet(node) ? undefined : tallyOf(this.tree, node)];
    const start = fill || tally ? undefined : startOf(this.tree, node);
    const holder = (fill?.guard ?? tally ?? start?.guard)?.place.holder;
    const isOptional =
      node.type === 'CallExpression' && this.tree.slice(node.start, node.callee.end + 2).includes('?.');
    if (!holder || isOptional || this.isPrivateTo(holder)) return undefined;
    return fill ? this.fill(node, fill) : tally ? this.tally(node, tally) : this.start(node, start as Start);
  }

  private start(node: AnyNode, { guard, first, group }: Start): string {
    const place = this.place((storeOf(this.tree, node) as Store).place);
    const [empty, added] = [EMPTIES[guard.empty], this.operand(first)];
    if (!group) return this.call(node, 'startSum', this.use(node), place, empty, added);
    return this.call(node, 'call', this.use(node), `$$w.start(${place},${empty},${group[0]})`, `"${group[1]}"`, added);
  }

  private tally(node: AnyNode, { place, form, amount, start = 'void 0', wasRead }: Tally): string {
    const [use, added, guard] = [this.use(node), amount ? this.operand(amount) : 1, this.hits.get(node)];
    return guard
      ? this.call(node, 'addOn', use, this.place(place), form | EMPTIES[guard.empty], added)
      : this.call(node, 'add', use, this.place(place), form, added, start, Number(wasRead === true));
  }

  private fill(node: AnyNode, { kind, guard, keepsValue }: Fill): string {
    const { place, value, operator } = storeOf(this.tree, node) as Store;
    const form = EMPTIES[guard.empty] | (kind === 'memo' ? Op.IS_MEMO : 0) | (keepsValue ? Op.KEEPS_VALUE : 0);
    const more = node.type === 'CallExpression' ? node.arguments.slice(2).map((each) => this.operand(each)) : [];
    if (operator === '=') return this.call(node, 'fill', this.place(place), form, this.operand(value), ...more);
    return this.call(
      node,
      'same',
      `${this.place(place)}.v${operator.slice(0, 2)}$$w.fill($$w.last,${form},${this.operand(value)})`,
    );
  }

  /** What follows an optional link must not run if that finds nothing. */
  private guarded(node: { optional: boolean }, text: string, then: Then): string {
    return node.optional ? ` $$w.same(($$w.t=${text})==null?void 0:${then('$$w.t')})` : then(text);
  }

  /** Prints a chain of members and calls from its start, and hands the text to `then`. */
  private link(node: AnyNode, then: Then): string {
    if (node.type === 'MemberExpression')
      return this.link(node.object, (object) => this.guarded(node, object, (text) => then(this.read(node, text))));
    if (node.type !== 'CallExpression') return then(this.operand(node));
    const stored = this.store(node);
    return stored ? then(stored) : this.invocation(node, then);
  }

  private read(node: MemberExpression, object: string): string {
    if (this.isPrivateTo(node.object)) return this.plain(node, object);
    const name = node.computed ? '[$$w.k]' : `.${keyName(node.property, false)}`;
    return (
      this.call(node, node.property.type === 'PrivateIdentifier' ? 'readField' : 'read', object, this.key(node)) + name
    );
  }

  private argument(node: AnyNode, callee: AnyNode, use: number): string {
    const isSimple = /^[\w$.]+$/.test(this.tree.text(callee)) && callee.type !== 'Super';
    if (!isSimple || /Literal$|Function|^(Binary|Unary)/.test(node.type)) return this.print(node);
    if (node.type !== 'SpreadElement') return this.call(node, 'give', this.tree.text(callee), use, this.operand(node));
    return `...${this.call(node, 'giveAll', this.tree.text(callee), use, this.operand(node.argument))}`;
  }

  private list(node: CallExpression, print = (each: AnyNode): string => this.operand(each)): string[] {
    return node.arguments.map(
      (each, at) => this.gap((node.arguments[at - 1] ?? node.callee).end, each.start) + print(each),
    );
  }

  private invocation(node: CallExpression, then: Then): string {
    const { callee } = node;
    const use = this.use(node);
    const invoke = (fn: string, self: string): string =>
      then(this.call(node, 'invoke', use, fn, self, ...this.list(node)));
    const direct = (fn: string): string => {
      const args = this.list(node, (each) =>
        callee.type === 'Identifier' ? this.argument(each, callee, use) : this.operand(each),
      );
      return then(this.call(node, 'settle', use, '$$w.mark()', `${fn}(${args})`));
    };
    if (callee.type === 'Super' || (callee.type === 'Identifier' && RUNTIME_NAMES.includes(callee.name)))
      return then(this.copy(node));
    if (callee.type === 'Identifier' && this.study.fills.isQuiet(node))
      return then(this.call(node, 'quietly', use, `[${callee.name}]`, 0, ...this.list(node)));
    if (callee.type === 'Identifier' && !node.optional) return direct(callee.name);
    if (callee.type !== 'MemberExpression')
      return this.link(callee, (fn) => this.guarded(node, fn, (text) => invoke(text, 'void 0')));
    if (callee.object.type === 'Super') return invoke(this.plain(callee, 'super'), 'this');
    return this.link(callee.object, (object) =>
      this.guarded(callee, object, (self) => {
        const isPrivate = callee.property.type === 'PrivateIdentifier';
        if (node.optional)
          return this.guarded(
            node,
            isPrivate ? `${this.plain(callee, self)}?.bind(this)` : `$$w.method(${self},${this.key(callee)})`,
            (fn) => direct(`(0,${fn})`),
          );
        if (isPrivate || [...RUNTIME_NAMES, 'Math'].includes(this.tree.text(callee.object)))
          return direct(this.plain(callee, self));
        const isOfMemo =
          this.memoPlaces.has(this.tree.text(callee.object)) && /^(get|has)$/.test(methodCall(node)?.name ?? '');
        const how = this.study.fills.isQuiet(node) ? 'quietly' : isOfMemo ? 'lookUp' : 'call';
        return then(this.call(node, how, use, self, this.key(callee), ...this.list(node)));
      }),
    );
  }
}

export function rewrite(study: Study): string {
  return new Rewriter(study).print(study.tree.root);
}
