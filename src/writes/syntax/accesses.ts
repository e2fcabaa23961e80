// Rewrites members and calls. Each runs as it was written, unless its object has the mark of a shared one.
//
// `$$S` and `$$K` are the marks of merge/brands.ts, `$$r` logs a read once for each place in the code, and `$$n` counts
// the values of merge/pending.ts.

import type { AnyNode, CallExpression, ChainExpression, MemberExpression, NewExpression } from 'acorn';
import { RUNTIME_NAMES } from '../../capture/source/names';
import { PRIVATE } from '../../objects/contents';
import { isFunction, keyName } from '../../syntax/nodes';
import * as Op from '../merge/ops';
import { Printer } from './printer';
import { spelt } from './spelling';
import type { Tree } from './tree';

const USES = { unused: Op.UNUSED, tail: Op.TAIL, used: Op.USED };
const IS_NAME = /^(this|[\w$]+)$/;
export const GIVES_NO_OBJECT = /^(Literal|TemplateLiteral|(Binary|Unary|Update)Expression)$|Function/;

/** In parentheses, as in `(shape?.area)()`, it is still called on its object. */
export function isOptionalMember(node: AnyNode): node is ChainExpression & { expression: MemberExpression } {
  return node.type === 'ChainExpression' && node.expression.type === 'MemberExpression';
}

type Then = (text: string) => string;

export abstract class AccessPrinter extends Printer {
  sites = 0;
  /** Objects that have been evaluated already, each with its variable, and whether it is known not to be shared. */
  protected readonly evaluated = new Map<AnyNode, { variable: string; isOwn: boolean }>();

  constructor(
    tree: Tree,
    protected readonly cells: Set<string>,
  ) {
    super(tree);
  }

  /** A call that is a tally or a fill, or that belongs to a memo. */
  protected abstract special(node: CallExpression, then: Then): string | undefined;

  protected use(node: AnyNode): number {
    return USES[this.tree.useOf(node)];
  }

  protected isOwn(node: AnyNode): boolean {
    if (node.type === 'Identifier' && this.tree.isFree(node) && [...RUNTIME_NAMES, 'Math'].includes(node.name))
      return true;
    return /^(Super|MetaProperty|Literal|TemplateLiteral)$/.test(node.type) || this.evaluated.get(node)?.isOwn === true;
  }

  private textOf(node: AnyNode): string {
    return JSON.stringify(spelt(node, this.cells));
  }

  protected key({ property, computed, object }: MemberExpression): string {
    return (
      this.gap(object.end, property.start) +
      (computed ? this.operand(property) : JSON.stringify(keyName(property, false)))
    );
  }

  /** The member as the source has it, of `object` as it has been printed. */
  protected plain(node: MemberExpression, object: string): string {
    const member = node.computed
      ? `${this.at(node.property.start - 1)}[${this.print(node.property)}]`
      : `.${this.at(node.property.start)}${keyName(node.property, false)}`;
    const isBare = node.object.type !== 'Literal' && (IS_NAME.test(object) || node.object.type === 'MetaProperty');
    return `${isBare ? object : `(${object})`}${this.gap(node.object.end, node.property.start)}${member}`;
  }

  /** Has `use` print an expression with a name for `object`. */
  protected named(object: string, use: Then): string {
    return IS_NAME.test(object) ? use(object) : `${this.scratch('$$o')}=${object},${use('$$o')}`;
  }

  /** What to assign through: the object, or for a shared one a stand-in that logs. */
  protected standIn(object: string): string {
    return this.named(object, (name) => `${this.sharedMark(name)}?$$w.standIn(${name}):${name}`);
  }

  /** What follows an optional link must not run if that finds nothing. */
  protected guarded(node: { optional: boolean }, text: string, then: Then): string {
    return node.optional ? `((${this.scratch('$$o')}=${text})==null?void 0:${then('$$o')})` : then(text);
  }

  /** Prints a chain of members and calls from its start, and hands the text to `then`. */
  protected link(node: AnyNode, then: Then): string {
    const known = this.evaluated.get(node);
    if (known) return then(known.variable);
    if (node.type === 'MemberExpression')
      return this.link(node.object, (object) => this.guarded(node, object, (text) => then(this.read(node, text))));
    if (node.type !== 'CallExpression') return then(this.operand(node));
    return this.special(node, then) ?? this.invocation(node, then);
  }

  private logged(object: string, name: string): string {
    const rest = `${JSON.stringify(name)},${this.sites++}${name[0] === '#' ? `,${PRIVATE}` : ''}`;
    return this.named(object, (held) => `${this.sharedMark(held)}&&$$r(${held},${rest}),${held}`);
  }

  private read(node: MemberExpression, object: string): string {
    if (this.isOwn(node.object)) return this.plain(node, object);
    if (!node.computed) return this.plain(node, this.logged(object, keyName(node.property, false) as string));
    const [key, seen] = [this.scratch('$$o'), this.scratch('$$f')];
    return this.holding((held) => {
      const log = `(${seen}=${this.sharedMark(held, object)})&&${seen}[${key}]!==1&&$$w.readAt(${held},${key})`;
      return `(${held}=${object},${key}=${this.key(node)},${log},${held})${this.at(node.property.start - 1)}[${key}]`;
    });
  }

  /** Gives the member's value, and the variable that then holds its object. */
  protected withReceiver(node: MemberExpression): [value: string, self: string] {
    return this.holding((self) => {
      const read = (object: string): string => `(${self}=${object},${this.read(node, self)})`;
      return [`(${this.link(node.object, (object) => this.guarded(node, object, read))})`, self];
    });
  }

  protected list(
    node: CallExpression | NewExpression,
    print = (each: AnyNode): string => this.argument(each),
  ): string[] {
    return node.arguments.map(
      (each, at) => this.gap((node.arguments[at - 1] ?? node.callee).end, each.start) + print(each),
    );
  }

  private argument(node: AnyNode): string {
    return node.type === 'SequenceExpression' ? this.operand(node) : this.print(node);
  }

  protected invocation(node: CallExpression, then: Then): string {
    const { callee } = node;
    const use = this.use(node);
    const settled = (text: string): string => then(this.call(node, 'settle', use, '$$n.last', text));
    const holder = callee.type === 'MemberExpression' ? callee.object : callee;
    if (
      callee.type === 'MemberExpression' &&
      holder.type === 'Identifier' &&
      this.cells.has(holder.name) &&
      !node.arguments[0] &&
      keyName(callee.property, false) === 'get'
    )
      return then(`(${this.logged(holder.name, 'v')}).v`);
    if (callee.type === 'Super' || (holder.type === 'Identifier' && this.isOwn(holder) && !this.evaluated.has(holder)))
      return then(
        this.copy(node, (child) => (child === callee ? this.tree.slice(child.start, child.end) : this.print(child))),
      );
    if (isFunction(callee)) return settled(`(${this.print(callee)})(${this.list(node)})`);

    const fn = this.scratch('$$f');
    // V8 puts a call at the name before its parenthesis, if there is one.
    const last = callee.type === 'MemberExpression' && !callee.computed ? callee.property : callee;
    const here = this.at(last.type === 'Identifier' ? last.start : callee.end);
    // A function of the language's that takes a callback needs the tracker only if that may be one of the language's too.
    const isReady = `${fn}?.[$$K]${node.arguments.every(({ type }) => GIVES_NO_OBJECT.test(type)) ? '' : `>${Op.TAKES_CALLBACK}`}`;
    const finish = (lookUp: string, call: () => string): string =>
      node.optional ? `((${lookUp})==null?void 0:${settled(call())})` : settled(`(${lookUp},${call()})`);
    const method = (self: string, key: string, name: string): string => {
      const slow = `$$w.callee(${fn},${use},${this.textOf(callee)},${self},${key})`;
      return `(${isReady}&&!${this.sharedMark(self, name)}?${fn}:${slow}).${here}call(${[self, ...this.list(node)]})`;
    };
    if (isOptionalMember(callee)) {
      const [lookUp, self] = this.withReceiver(callee.expression);
      return finish(`${fn}=${lookUp}`, () => method(self, 'void 0', self));
    }
    if (callee.type !== 'MemberExpression') {
      const call = (): string =>
        `(${isReady}?${fn}:$$w.callee(${fn},${use},${this.textOf(callee)}))${here}(${this.list(node)})`;
      return this.link(callee, (text) => finish(`${fn}=${text}`, call));
    }
    if (callee.object.type === 'Super')
      return finish(`${fn}=${this.plain(callee, 'super')}`, () => method('this', 'void 0', 'this'));
    return this.link(callee.object, (object) =>
      this.guarded(callee, object, (text) => {
        const scratch = this.scratch('$$o');
        if (!callee.computed) {
          const key = JSON.stringify(keyName(callee.property, false));
          return finish(`${scratch}=${text},${fn}=${this.plain(callee, scratch)}`, () => method(scratch, key, text));
        }
        let self = '';
        const lookUp = this.holding((held) => {
          self = held;
          return `${held}=${text},${fn}=${held}[${scratch}=${this.key(callee)}]`;
        });
        return finish(lookUp, () => method(self, scratch, text));
      }),
    );
  }

  /** The constructor is called from the user's own frame, so that an error's stack starts there. */
  protected construction(node: NewExpression): string {
    const mayGive = node.arguments.some(({ type }) => !GIVES_NO_OBJECT.test(type));
    const made = this.holding((maker) => {
      const give = (each: AnyNode): string => {
        if (GIVES_NO_OBJECT.test(each.type)) return this.argument(each);
        if (each.type === 'SpreadElement') return `...$$w.giveAll(${maker},${this.print(each).slice(3)})`;
        return `$$w.give(${maker},${this.argument(each)})`;
      };
      const check = `${maker}?.[$$K]===${Op.IS_OWN_CLASS}||$$w.checkClass(${maker},${this.textOf(node.callee)})`;
      return `${maker}=${this.operand(node.callee)},${check},${this.at(node.start)}new ${maker}(${this.list(node, give)})`;
    });
    return mayGive ? this.call(node, 'made', `(${made})`) : this.inPlaceOf(node, made);
  }
}
