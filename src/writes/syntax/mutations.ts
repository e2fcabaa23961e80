// The expressions of a function that may change an object or a captured variable.

import type { AnyNode } from 'acorn';
import { keyName } from '../../syntax/nodes';
import { methodCall, type Tree } from './tree';

export interface Mutation {
  /** The assignment or the call. */
  node: AnyNode;
  /** The object, or the variable's name. Absent if the source does not show which. */
  target: AnyNode | undefined;
  /** `contents` are a collection's or a buffer's. */
  how: 'variable' | 'property' | 'contents';
  /** Absent for a computed one. */
  key?: string;
  isRemoval?: boolean;
}

/** The methods of the language's and Node's collections that change them. */
export const MUTATORS =
  /^(push|pop|shift|unshift|splice|sort|reverse|fill|copyWithin|add|append|delete|clear|swap\d\d|write(U?Int|Big|Float|Double)\w*|write|set((UTC)?(FullYear|Month|Date|Hours|Minutes|Seconds|Milliseconds)|Time|(Big)?(Int|Uint|Float)\d+)?|getOrInsert\w*)$/;
const WRITES_FIRST = /^(Object\.(assign|definePropert(y|ies))|Reflect\.(set|defineProperty|deleteProperty))$/;

function ofCall(tree: Tree, node: AnyNode): Mutation | undefined {
  const { receiver, name, args } = methodCall(node) ?? { name: '', args: [] };
  if (!receiver) return undefined;
  if (WRITES_FIRST.test(`${tree.text(receiver)}.${name}`)) return args[0] && { node, target: args[0], how: 'property' };
  if (name === 'copy' && args.length > 0) return { node, target: args[0], how: 'contents' };
  return MUTATORS.test(name)
    ? { node, target: receiver, how: 'contents', isRemoval: /^(delete|clear)$/.test(name) }
    : undefined;
}

function mutationAt(tree: Tree, at: AnyNode): Mutation | undefined {
  if (at.type === 'CallExpression') return ofCall(tree, at);
  const node = tree.parentOf(at) as AnyNode;
  if (at.type === 'Identifier')
    return tree.isFree(at) && tree.isAssigned(at) ? { node, target: at, how: 'variable' } : undefined;
  if (at.type !== 'MemberExpression') return undefined;
  const key = keyName(at.property, at.computed);
  if (tree.isAssigned(at))
    return { node, target: at.object, how: 'property', key, isRemoval: node.type === 'UnaryExpression' };
  // As in `push.apply(rows, more)` and `keys.forEach(seen.add, seen)`.
  const isBorrowed =
    /^(push|unshift|splice|add|set)$/.test(key ?? '') && !(node.type === 'CallExpression' && node.callee === at);
  return isBorrowed ? { node: at, target: undefined, how: 'contents' } : undefined;
}

export function mutationsIn(tree: Tree): Mutation[] {
  return tree.nodes.flatMap((node) => mutationAt(tree, node) ?? []);
}
