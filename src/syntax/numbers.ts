// Proves that the computed keys in a function are numbers, and so name no member but an element.

import type { AnyNode } from 'acorn';
import { cachedOnDisk } from '../load/text-cache';
import { isAssigned, type Path, pathsIn } from './nodes';
import { parseFunction } from './parse';
import { Scopes } from './scopes';

/** A sum with a number counts too: as text it has digits, which no built-in member's name has. */
function numberTest(root: AnyNode, paths: Path[]): (node: AnyNode) => boolean {
  const scopes = new Scopes(root);
  const givenAt = ({ node, up }: Path): AnyNode[] => {
    const parent = up?.node;
    if (parent?.type === 'VariableDeclarator' && parent.id === node) return [parent.init ?? root];
    if (parent?.type === 'AssignmentExpression' && parent.left === node) return [parent];
    return up && isAssigned(node, up) && parent?.type !== 'UpdateExpression' ? [root] : [];
  };
  const assumed = new Set<unknown>();
  const isNumberVariable = (node: AnyNode): boolean => {
    const binding = scopes.bindingOf(node);
    if (!binding) return false;
    if (assumed.has(binding)) return true;
    const uses = paths.filter((path) => path.node.type === 'Identifier' && scopes.bindingOf(path.node) === binding);
    const isDeclared = uses.some(({ node, up }) => up?.node.type === 'VariableDeclarator' && up.node.id === node);
    assumed.add(binding);
    const holds = isDeclared && uses.flatMap(givenAt).every(isNumber);
    assumed.delete(binding);
    return holds;
  };
  const isNumber = (node: AnyNode): boolean => {
    if (node.type === 'Identifier') return isNumberVariable(node);
    if (node.type === 'Literal') return typeof node.value === 'number';
    if (node.type === 'ConditionalExpression') return isNumber(node.consequent) && isNumber(node.alternate);
    if (node.type === 'AssignmentExpression') return /^[-+*/%^<>]/.test(node.operator) || isNumber(node.right);
    if (node.type === 'BinaryExpression') return node.operator !== '+' || isNumber(node.left) || isNumber(node.right);
    return node.type === 'UpdateExpression' || node.type === 'UnaryExpression';
  };
  return isNumber;
}

/** Whether the function may read a member by a name that its text does not show. */
export function computesNames(source: string): boolean {
  if (!source.includes('[')) return false;
  return cachedOnDisk('computed names', source, () => {
    const { node: root } = parseFunction(source);
    const paths = pathsIn(root);
    const isNumber = numberTest(root, paths);
    return paths.some(({ node, up }) => {
      const isInPattern = node.type === 'Property' && up?.node.type === 'ObjectPattern';
      const key = node.type === 'MemberExpression' ? node.property : isInPattern && node.key;
      return key && (node as { computed: boolean }).computed && key.type !== 'Literal' && !isNumber(key);
    });
  });
}
