// One function's syntax, with what each local name may hold and what becomes of each value.

import type { AnyNode, Function as FunctionNode, Identifier, Pattern } from 'acorn';
import { upsert } from '../../common/lazy';
import { contains, forEachChild, identifiersIn, isAssigned, isFunction, keyName } from '../../syntax/nodes';
import { parseFunction } from '../../syntax/parse';
import { type Binding, Scopes } from '../../syntax/scopes';

export interface Definition {
  at: AnyNode;
  /** Absent for a parameter, and for a value that is worked out from the old one. */
  value?: AnyNode;
  /** Set when the name gets only a part of the value: the members that lead to it, with `*` for any. */
  parts?: string[];
  param?: { fn: AnyNode; index: number };
}

/** A value in `tail` position is returned, so its use is up to the caller. */
export type Use = 'unused' | 'tail' | 'used';

export const ANY = '*';

/** For `a.b(…)`, the receiver and the method's name. */
export function methodCall(node: AnyNode): { receiver: AnyNode; name: string; args: AnyNode[] } | undefined {
  if (node.type !== 'CallExpression' || node.callee.type !== 'MemberExpression') return undefined;
  const { object, property, computed } = node.callee;
  return { receiver: object, name: keyName(property, computed) ?? ANY, args: node.arguments };
}

function partsOf(pattern: Pattern, variable: Identifier): string[] | undefined {
  if (pattern.type === 'Identifier') return undefined;
  if (pattern.type === 'AssignmentPattern') return partsOf(pattern.left, variable);
  const part =
    pattern.type === 'ObjectPattern' &&
    pattern.properties.find((each) => each.type === 'Property' && contains(each.value, variable));
  return part && part.type === 'Property'
    ? [keyName(part.key, part.computed) ?? ANY, ...(partsOf(part.value, variable) ?? [])]
    : [ANY];
}

export class Tree {
  readonly root: AnyNode;
  readonly nodes: AnyNode[] = [];
  private readonly offset: number;
  private readonly parents = new Map<AnyNode, AnyNode>();
  private readonly free: Set<AnyNode>;
  private readonly scopes: Scopes;
  private readonly definitions = new Map<Binding, Definition[]>();

  constructor(readonly source: string) {
    ({ node: this.root, offset: this.offset } = parseFunction(source));
    this.scopes = new Scopes(this.root);
    this.free = new Set(this.scopes.free.map(({ node }) => node));
    const visit = (node: AnyNode): void => {
      if (this.runsOnce(node)) return;
      this.nodes.push(node);
      this.declare(node);
      forEachChild(node, (child) => {
        this.parents.set(child, node);
        visit(child);
      });
    };
    visit(this.root);
    for (const node of this.nodes) if (node.type === 'Identifier') this.noteAssignment(node);
  }

  private define(pattern: Pattern | null, definition: Definition): void {
    for (const variable of identifiersIn(pattern)) {
      const parts = [...(definition.parts ?? []), ...(partsOf(pattern as Pattern, variable) ?? [])];
      this.definitionsOf(variable).push({ ...definition, parts: parts.length > 0 ? parts : undefined });
    }
  }

  private declare(node: AnyNode): void {
    if (isFunction(node))
      for (const [index, param] of (node as FunctionNode).params.entries())
        this.define(param, { at: param, param: { fn: node, index } });
    if (node.type === 'FunctionDeclaration' || node.type === 'ClassDeclaration')
      this.define(node.id, { at: node, value: node });
    if (node.type !== 'VariableDeclarator') return;
    const loop = this.parentOf(this.parentOf(node) as AnyNode);
    const isStepped = (loop?.type === 'ForOfStatement' || loop?.type === 'ForInStatement') && contains(loop.left, node);
    if (isStepped) this.define(node.id, { at: node, value: loop.right, parts: [ANY] });
    else if (node.init) this.define(node.id, { at: node, value: node.init });
  }

  private noteAssignment(node: Identifier): void {
    const parent = this.parentOf(node) as AnyNode;
    if (this.isFree(node) || !this.isAssigned(node)) return;
    const isPlain = parent.type === 'AssignmentExpression' && /^(\?\?|\|\||&&)?=$/.test(parent.operator);
    const definitions = this.definitionsOf(node);
    if (
      !definitions.some(
        ({ at }) => contains(at, node) && !isPlain && (at.type !== 'VariableDeclarator' || contains(at.id, node)),
      )
    )
      definitions.push({ at: parent, value: isPlain ? parent.right : undefined });
  }

  /** A class's static state is copied, so the code that made it never runs again. */
  runsOnce(node: AnyNode): boolean {
    const isStatic = node.type === 'StaticBlock' || (node.type === 'PropertyDefinition' && node.static);
    return isStatic && this.parentOf(this.parentOf(node) as AnyNode) === this.root;
  }

  isAssigned(node: AnyNode): boolean {
    const parent = this.parentOf(node) as AnyNode;
    const above = this.parentOf(parent);
    return isAssigned(node, { node: parent, up: above && { node: above, up: undefined } });
  }

  parentOf(node: AnyNode): AnyNode | undefined {
    return this.parents.get(node);
  }

  functionOf(node: AnyNode): AnyNode | undefined {
    let at = this.parentOf(node);
    while (at && !isFunction(at)) at = this.parentOf(at);
    return at;
  }

  isFree(node: AnyNode): boolean {
    return this.free.has(node);
  }

  /** Whether the identifier stands for a variable, and not for a member or a label. */
  isVariable(node: AnyNode): node is Identifier {
    return this.isFree(node) || this.scopes.bindingOf(node) !== undefined;
  }

  definitionsOf(node: Identifier): Definition[] {
    const binding = this.scopes.bindingOf(node);
    return binding ? upsert(this.definitions, binding, () => []) : [];
  }

  slice(start: number, end: number): string {
    return this.source.slice(start - this.offset, end - this.offset);
  }

  /** The same for two nodes that are spelt alike. */
  text(node: AnyNode): string {
    return this.slice(node.start, node.end).replace(/\s+|\?(?=\.)/g, '');
  }

  useOf(node: AnyNode): Use {
    const parent = this.parentOf(node) as AnyNode;
    switch (parent.type) {
      case 'ExpressionStatement':
        return 'unused';
      case 'ForStatement':
        return parent.test === node ? 'used' : 'unused';
      case 'UnaryExpression':
        return parent.operator === 'void' ? 'unused' : 'used';
      case 'ReturnStatement':
      case 'ArrowFunctionExpression':
        return 'tail';
      case 'SequenceExpression':
        return parent.expressions.at(-1) === node ? this.useOf(parent) : 'unused';
      case 'LogicalExpression':
        return parent.right === node ? this.useOf(parent) : 'used';
      case 'ConditionalExpression':
        return parent.test === node ? 'used' : this.useOf(parent);
      case 'AwaitExpression':
      case 'ChainExpression':
        return this.useOf(parent);
      default:
        return parent.type === 'CallExpression' && /^Promise\.\w+$/.test(this.text(parent.callee))
          ? this.useOf(parent)
          : 'used';
    }
  }
}
