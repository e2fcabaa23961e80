// An expression as V8 spells it in an error (src/ast/prettyprinter.cc), and code that fails as a use of it would.

import type { AnyNode } from 'acorn';
import { THIS } from '../../capture/source/names';
import { keyName } from '../../syntax/nodes';

/** `cells` are the variables that the text has as `name.v` or `name.get()`. */
export function spelt(node: AnyNode, cells: Set<string>): string {
  const isCell = (each: AnyNode): boolean =>
    each.type === 'MemberExpression' && each.object.type === 'Identifier' && cells.has(each.object.name);
  const of = (each: AnyNode): string => spelt(each, cells);
  switch (node.type) {
    case 'Identifier':
      return node.name === THIS ? 'this' : node.name;
    case 'ThisExpression':
      return 'this';
    case 'Literal':
      return typeof node.value === 'string' ? `"${node.value}"` : String(node.value);
    case 'ChainExpression':
      return of(node.expression);
    case 'CallExpression':
      return isCell(node.callee) ? of(node.callee) : `${of(node.callee)}(...)`;
    case 'MemberExpression': {
      if (isCell(node)) return of(node.object);
      const { property, computed, optional } = node;
      const isName = !computed || (property.type === 'Literal' && typeof property.value === 'string');
      const key = keyName(property, computed) as string;
      if (isName && key[0] !== '#') return `${of(node.object)}${optional ? '?' : ''}.${key}`;
      return `${of(node.object)}${optional ? '?.' : ''}[${computed ? of(property) : key}]`;
    }
    case 'BinaryExpression':
    case 'LogicalExpression':
      return `(${of(node.left)} ${node.operator} ${of(node.right)})`;
    default:
      return '(intermediate value)';
  }
}

/** The arguments for `failureOf`. `use` is code with `$$x` in the place of `node`. */
export function probeOf(use: string, node: AnyNode, cells: Set<string>): string {
  const isCall = node.type === 'CallExpression';
  const parts = [isCall ? use.replace('$$x', () => '$$x()') : use, spelt(isCall ? node.callee : node, cells)];
  return parts.map((part) => JSON.stringify(part)).join(',');
}
