// Rewrites a function so that it tells the tracker, `$$w`, what it reads and writes of the objects that are shared.

import type { AnyNode, Function as FunctionNode, Pattern } from 'acorn';
import type { Rewritten } from '../../capture/compile/units';
import { hashOfText } from '../../common/values';
import { isFunction, keyName } from '../../syntax/nodes';
import { GIVES_NO_OBJECT, isOptionalMember } from './accesses';
import type { WriteAnalysis } from './analysis';
import { withoutMarks } from './columns';
import { readingOf } from './patterns';
import { probeOf } from './spelling';
import { StorePrinter } from './stores';

const COERCES = /^([-+<>]|[<>=!]=)$/;

/** The pattern's first step alone, which is what fails on a value that is not there. */
function outlineOf(pattern: Pattern): string {
  if (pattern.type !== 'ObjectPattern') return '[_]';
  const [first] = pattern.properties;
  const key = first?.type === 'Property' ? keyName(first.key, first.computed) : undefined;
  return key === undefined ? '{}' : `{${JSON.stringify(key)}:_}`;
}

class Rewriter extends StorePrinter {
  readonly id = hashOfText(this.tree.source);
  private isInParameters = false;

  protected replace(node: AnyNode): string | undefined {
    return (
      this.evaluated.get(node)?.variable ??
      this.storedAhead(node, () => this.replaced(node) ?? this.copy(node)) ??
      this.replaced(node)
    );
  }

  private replaced(node: AnyNode): string | undefined {
    if (isFunction(node)) return this.function(node as AnyNode & FunctionNode);
    const only = (part: AnyNode | null | undefined, print: (child: AnyNode) => string): string =>
      this.copy(node, (child) => (child === part ? print(child) : this.print(child)));
    switch (node.type) {
      case 'ExpressionStatement': {
        // After a line with no semicolon, a parenthesis would be a call.
        const text = this.copy(node);
        return text[0] === '(' ? ` void 0,${text}` : text;
      }
      case 'ClassBody':
        return `${this.copy(node).slice(0, -1)}${this.markOf(this.tree.parentOf(node) as AnyNode)}`;
      case 'PropertyDefinition':
        return only(node.value, (value) => this.apart(value));
      case 'AssignmentPattern':
        return this.isInParameters ? only(node.right, (value) => this.outsideParameters(value)) : undefined;
      case 'Property':
        return this.isInParameters && node.computed ? only(node.key, (key) => this.outsideParameters(key)) : undefined;
      case 'ChainExpression':
        return this.inPlaceOf(node, this.print(node.expression));
      case 'MemberExpression':
        return this.tree.isAssigned(node) ? this.target(node) : this.link(node, (text) => text);
      case 'CallExpression':
        return this.link(node, (text) => text);
      case 'TaggedTemplateExpression': {
        const [tag, self] = isOptionalMember(node.tag) ? this.withReceiver(node.tag.expression) : [];
        return tag && only(node.tag, () => this.inPlaceOf(node.tag, `${tag}?.bind(${self})`));
      }
      case 'NewExpression':
        return this.construction(node);
      case 'UpdateExpression':
        return this.store(node, () => this.copy(node));
      case 'AssignmentExpression': {
        const plain = (): string => only(node.right, (value) => this.destructured(value, node.left, '($$p=$$x)'));
        return this.store(node, plain) ?? plain();
      }
      case 'VariableDeclarator':
        return only(node.init, (value) => this.destructured(value, node.id, 'var $$p=$$x'));
      case 'UnaryExpression':
        return node.operator === 'delete' ? this.removal(node, node.argument) : undefined;
      case 'BinaryExpression':
        if (node.operator !== 'in')
          return COERCES.test(node.operator) ? this.copy(node, (side) => this.coerced(side, node)) : undefined;
        return node.left.type === 'PrivateIdentifier'
          ? undefined
          : only(node.right, (object) => `(${this.standIn(this.operand(object))})`);
      case 'AwaitExpression':
        return this.call(node, 'awaited', this.use(node), this.copy(node));
      case 'SpreadElement': {
        const { type } = this.tree.parentOf(node) as AnyNode;
        const use = type === 'ObjectExpression' ? undefined : type === 'ArrayExpression' ? '[...$$x]' : 'Array(...$$x)';
        return this.copy(node, (child) => this.whole(child, use));
      }
      case 'YieldExpression':
        return node.delegate ? this.copy(node, (child) => this.whole(child)) : undefined;
      case 'TemplateLiteral':
        return this.copy(node, (child) =>
          child.type === 'TemplateElement' || GIVES_NO_OBJECT.test(child.type)
            ? this.print(child)
            : this.call(child, 'deep', this.operand(child)),
        );
      case 'ForInStatement':
      case 'ForOfStatement': {
        const isPlain = node.type === 'ForOfStatement' && !node.await;
        const reading =
          isPlain && readingOf(node.left.type === 'VariableDeclaration' ? node.left.declarations[0].id : node.left);
        return only(node.right, (source) => {
          const values = this.whole(source, isPlain ? 'for(const _ of $$x);' : undefined);
          return reading ? this.call(source, 'each', values, JSON.stringify(JSON.stringify(reading))) : values;
        });
      }
      default:
        return undefined;
    }
  }

  private outsideParameters(node: AnyNode): string {
    this.isInParameters = false;
    const text = this.apart(node);
    this.isInParameters = true;
    return text;
  }

  /** A value of which all is read. `use` is what iterates over it. */
  private whole(node: AnyNode, use?: string): string {
    if (node.type === 'Literal') return this.print(node);
    return this.call(node, 'all', this.operand(node), ...(use ? [probeOf(use, node, this.cells)] : []));
  }

  /** An operator turns a shared list or date into a text or a number. Arithmetic on local values is left as it is. */
  private coerced(side: AnyNode, { left, right }: { left: AnyNode; right: AnyNode }): string {
    const other = side === left ? right : left;
    const isText = other.type === 'TemplateLiteral' || (other.type === 'Literal' && typeof other.value === 'string');
    const isCell = side.type === 'MemberExpression' && this.cells.has(this.tree.text(side.object));
    const isCaptured = (this.tree.isFree(side) || isCell) && other.type !== 'Literal';
    const mayBeShared = !GIVES_NO_OBJECT.test(side.type) && (isText || isCaptured);
    return mayBeShared ? this.call(side, 'deep', this.operand(side)) : this.print(side);
  }

  /** The arguments of `$$w.parts` after the value. `use` destructures `$$x` by the pattern `$$p`. */
  private partsOf(pattern: Pattern, use: string | undefined, value: AnyNode): string {
    const reading = readingOf(pattern) ?? [];
    const probe = use
      ? [
          probeOf(
            use.replace('$$p', () => outlineOf(pattern)),
            value,
            this.cells,
          ),
        ]
      : [];
    return [JSON.stringify(JSON.stringify(reading)), reading.some(([, inner]) => inner), ...probe].join(',');
  }

  private destructured(node: AnyNode, pattern: Pattern, use: string): string {
    const reading = readingOf(pattern);
    const isFresh = node.type === 'ArrayExpression' && !reading?.some(([, inner]) => inner);
    return reading && !isFresh
      ? this.call(node, 'parts', this.operand(node), this.partsOf(pattern, use, node))
      : this.print(node);
  }

  private removal(node: AnyNode, argument: AnyNode): string | undefined {
    const member = argument.type === 'ChainExpression' ? argument.expression : argument;
    if (member.type !== 'MemberExpression') return undefined;
    const remove = (object: string): string =>
      `(delete ${this.analysis.fills.isQuiet(node) ? this.plain(member, object) : this.target(member, () => object)})`;
    return this.inPlaceOf(node, `${this.link(member.object, (object) => this.guarded(member, object, remove))}??true`);
  }

  /** The closing brace of a function or a class, with where its original text is. */
  private markOf(node: AnyNode): string {
    const parent = this.tree.parentOf(node);
    const isMethod =
      parent?.type === 'MethodDefinition' || (parent?.type === 'Property' && (parent.method || parent.kind !== 'init'));
    const whole = isMethod && (parent as { value: AnyNode }).value === node ? parent : node;
    const isStatic = whole.type === 'MethodDefinition' && whole.static;
    const skipped = isStatic ? (/^static\s*/.exec(this.tree.slice(whole.start, whole.end))?.[0].length ?? 0) : 0;
    const { start } = this.tree.root;
    return `/*$$w:${this.id}:${whole.start + skipped - start}:${whole.end - start}*/}`;
  }

  /**
   * What the parameters' patterns read is told as the body starts. An arrow has no `arguments` for that, so its patterns
   * move into the body.
   */
  private function(node: AnyNode & FunctionNode): string {
    const { params, body } = node;
    const isArrow = node.type === 'ArrowFunctionExpression';
    const first = params.findIndex((param) => readingOf(param));
    const isMoved = (param: Pattern): boolean =>
      isArrow &&
      first >= 0 &&
      params.indexOf(param) >= first &&
      (param.type === 'AssignmentPattern' || Boolean(readingOf(param)));
    const start = (param: Pattern, at: number): string => {
      if (!isMoved(param))
        return readingOf(param) ? `$$w.parts(arguments[${at}],${this.partsOf(param, undefined, param)});` : '';
      const use = param.type === 'AssignmentPattern' ? undefined : '(($$p)=>0)($$x)';
      return `var[${this.print(param)}]=[$$w.parts($$p${at},${this.partsOf(param, use, param)})];`;
    };
    const printParam = (child: AnyNode): string =>
      isMoved(child as Pattern)
        ? `$$p${params.indexOf(child as Pattern)}${child.type === 'AssignmentPattern' ? '=void 0' : ''}`
        : this.print(child);

    const from = params.at(-1)?.end ?? node.start;
    const isBlock = body.type === 'BlockStatement';
    const headEnd = isBlock ? body.start : from + this.tree.slice(from, body.start).indexOf('=>') + 2;
    const wasInParameters = this.isInParameters;
    this.isInParameters = true;
    const head = this.copy(node, printParam, headEnd);
    this.isInParameters = false;
    const [text, declaration] = this.inOwnFrame(() => {
      const starts = params.map(start).join('');
      if (isBlock) return starts + this.print(body).slice(1, -1);
      return `${starts}return(${this.gap(headEnd, body.start)}${this.print(body)}${this.gap(body.end, node.end)})`;
    }, !this.mayShare(node));
    this.isInParameters = wasInParameters;
    return `${head}{${text}${declaration}${this.markOf(node)}`;
  }
}

export function rewrite(analysis: WriteAnalysis, cells: Set<string>): Rewritten {
  const rewriter = new Rewriter(analysis, cells);
  const printed = withoutMarks(rewriter.print(analysis.tree.root), analysis.tree.source);
  const original = JSON.stringify(analysis.tree.source).replace(
    /[\u2028\u2029]/g,
    (each) => `\\u${each.charCodeAt(0).toString(16)}`,
  );
  return { ...printed, prelude: `const[$$S,$$K,$$n,$$r]=$$w.unit("${rewriter.id}",${rewriter.sites},${original});` };
}
