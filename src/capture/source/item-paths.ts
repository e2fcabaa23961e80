// The members of its item that a function reads, where the syntax proves that it does nothing else with the item.

import type { AnyNode, Function as FunctionNode, Pattern } from 'acorn';
import { cachedOnDisk } from '../../load/text-cache';
import { isAssigned, isCalled, keyName, type Path } from '../../syntax/nodes';
import { parseFunction } from '../../syntax/parse';
import { Scopes } from '../../syntax/scopes';

/** Each path leads from the item to a value that is used whole. The empty one stands for the item itself. */
export function itemPathsOf(source: string): string[][] {
  return cachedOnDisk('item paths', source, () => {
    const { node } = parseFunction(source);
    const fn = (node.type === 'Property' || node.type === 'MethodDefinition' ? node.value : node) as FunctionNode;
    if (!fn.params || /\barguments\b/.test(source)) return [[]];
    const scopes = new Scopes(node);

    const pathsOf = (pattern: Pattern, path: string[]): string[][] => {
      if (pattern.type === 'AssignmentPattern') return pathsOf(pattern.left, path);
      if (pattern.type === 'Identifier') {
        const uses = scopes.bindingOf(pattern)?.references.flatMap((use) => pathsFrom(use, path)) ?? [];
        return uses.length > 0 ? uses : [path];
      }
      if (pattern.type !== 'ObjectPattern' || pattern.properties.length === 0) return [path];
      return pattern.properties.flatMap((part) => {
        const key = part.type === 'Property' ? keyName(part.key, part.computed) : undefined;
        return key === undefined ? [path] : pathsOf((part as { value: AnyNode }).value as Pattern, [...path, key]);
      });
    };
    const pathsFrom = ({ node: value, up }: Path, path: string[]): string[][] => {
      const parent = up?.node;
      if (parent?.type === 'VariableDeclarator' && parent.init === value && parent.id.type === 'ObjectPattern')
        return pathsOf(parent.id, path);
      if (parent?.type !== 'MemberExpression' || parent.object !== value || !up?.up) return [path];
      const key = keyName(parent.property, parent.computed);
      const needsHolder =
        isCalled(parent, up.up.node) ||
        isAssigned(parent, up.up) ||
        (up.up.node.type === 'ChainExpression' && isCalled(up.up.node, up.up.up?.node as AnyNode));
      return key === undefined || key[0] === '#' || needsHolder ? [path] : pathsFrom(up, [...path, key]);
    };
    return fn.params.length > 0 ? pathsOf(fn.params[0], []) : [[]];
  });
}
