// Small questions about the nodes of a syntax tree.
import type { AnyNode, Identifier, Pattern } from 'acorn';

/** A node, and the nodes around it. */
export interface Path {
  node: AnyNode;
  up: Path | undefined;
}

export function forEachChild(node: AnyNode, visit: (child: AnyNode) => void): void {
  for (const key in node) {
    const value = node[key as keyof AnyNode] as unknown as AnyNode | (AnyNode | null)[] | null;
    if (typeof value !== 'object' || value === null) continue;
    if (Array.isArray(value)) {
      for (const child of value) if (child?.type) visit(child);
    } else if (typeof value.type === 'string') visit(value);
  }
}

export function nodesIn(root: AnyNode): AnyNode[] {
  const nodes = [root];
  for (const node of nodes) forEachChild(node, (child) => nodes.push(child));
  return nodes;
}

/** Each node comes after those around it. */
export function pathsIn(root: AnyNode): Path[] {
  const paths: Path[] = [{ node: root, up: undefined }];
  for (const up of paths) forEachChild(up.node, (node) => paths.push({ node, up }));
  return paths;
}

/** The nodes that contain `position`, outermost first. */
export function nodesAt(root: AnyNode, position: number): AnyNode[] {
  const nodes = [root];
  for (let depth = 0; depth < nodes.length; depth++) {
    forEachChild(nodes[depth], (child) => {
      if (nodes.length === depth + 1 && child.start <= position && position < child.end) nodes.push(child);
    });
  }
  return nodes;
}

export function isFunction({ type }: AnyNode): boolean {
  return type === 'FunctionDeclaration' || type === 'FunctionExpression' || type === 'ArrowFunctionExpression';
}

export function contains(outer: AnyNode, inner: AnyNode): boolean {
  return outer.start <= inner.start && inner.end <= outer.end;
}

/** The variables that a pattern declares or assigns. */
export function identifiersIn(pattern: Pattern | null | undefined): Identifier[] {
  switch (pattern?.type) {
    case 'Identifier':
      return [pattern];
    case 'ObjectPattern':
      return pattern.properties.flatMap((part) => identifiersIn(part.type === 'Property' ? part.value : part));
    case 'ArrayPattern':
      return pattern.elements.flatMap(identifiersIn);
    case 'AssignmentPattern':
      return identifiersIn(pattern.left);
    case 'RestElement':
      return identifiersIn(pattern.argument);
    default:
      return [];
  }
}

/** The name of a member or a property, if the source fixes it. */
export function keyName(key: AnyNode, isComputed: boolean): string | undefined {
  if (key.type === 'Literal') return String(key.value);
  if (isComputed) return undefined;
  return key.type === 'PrivateIdentifier' ? `#${key.name}` : (key as Identifier).name;
}

/** The last name in `a` or `a.b`. */
export function lastName(node: AnyNode): string | undefined {
  if (node.type === 'MemberExpression') return keyName(node.property, node.computed);
  return node.type === 'Identifier' ? node.name : undefined;
}

export function literalText(node: AnyNode | null | undefined): string | undefined {
  if (node?.type === 'Literal' && typeof node.value === 'string') return node.value;
  const isPlainTemplate = node?.type === 'TemplateLiteral' && node.expressions.length === 0;
  return isPlainTemplate ? (node.quasis[0].value.cooked ?? undefined) : undefined;
}

export function isCalled(node: AnyNode, parent: AnyNode): boolean {
  if (parent.type === 'TaggedTemplateExpression') return parent.tag === node;
  return parent.type === 'CallExpression' && parent.callee === node;
}

export function isAssigned(node: AnyNode, { node: parent, up }: Path): boolean {
  switch (parent.type) {
    case 'AssignmentExpression':
    case 'AssignmentPattern':
    case 'ForInStatement':
    case 'ForOfStatement':
      return parent.left === node;
    case 'UpdateExpression':
    case 'ArrayPattern':
    case 'RestElement':
      return true;
    case 'UnaryExpression':
      return parent.operator === 'delete';
    case 'Property':
      return parent.value === node && up?.node.type === 'ObjectPattern';
    default:
      return false;
  }
}
