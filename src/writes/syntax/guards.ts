// Finds the test that lets a store run only while its place is empty.

import type { AnyNode } from 'acorn';
import { isFunction, nodesIn } from '../../syntax/nodes';
import { lookupOf, type Store, type Test, testOf } from './places';
import type { Tree } from './tree';

export interface Guard extends Test {
  /** The test itself. */
  node: AnyNode;
  /** What runs only on a miss. */
  region: AnyNode[];
  /** What runs only on a hit. */
  otherwise?: AnyNode;
  /** Set when the value is made in an earlier statement than the one that stores it. */
  isAhead?: boolean;
  /** What a miss stores. */
  value: AnyNode;
}

function statementsOf(node: AnyNode): AnyNode[] {
  return node.type === 'BlockStatement' ? node.body : [node];
}

/** `place ??= value`, `place = place || value`, and the second with the right side in a variable. */
function ownGuard(tree: Tree, node: AnyNode, { place, value, operator }: Store): Guard | undefined {
  const emptyOf = (text: string): Test['empty'] => (text.startsWith('??') ? 'nullish' : 'falsy');
  const base = { place, isHit: true, region: [node] };
  if (operator === '??=' || operator === '||=') return { ...base, node, empty: emptyOf(operator), value };
  const definitions = value.type === 'Identifier' ? tree.definitionsOf(value) : [];
  const choice = definitions.length === 1 && !definitions[0].parts ? definitions[0].value : value;
  const isChoice = operator === '=' && choice?.type === 'LogicalExpression' && choice.operator !== '&&';
  if (!isChoice || lookupOf(tree, choice.left)?.place.text !== place.text) return undefined;
  return {
    ...base,
    node: choice.left,
    empty: emptyOf(choice.operator),
    value: choice.right,
    alias: choice === value ? undefined : tree.text(value),
    isAhead: choice !== value,
  };
}

function guardsAt(tree: Tree, child: AnyNode, parent: AnyNode): Omit<Guard, 'value'>[] {
  const guard = (
    node: AnyNode,
    isHit: boolean,
    region: AnyNode[],
    otherwise?: AnyNode | null,
  ): Omit<Guard, 'value'>[] => {
    const test = testOf(tree, node);
    return test?.isHit === isHit ? [{ ...test, node, region, otherwise: otherwise ?? undefined }] : [];
  };
  if ((parent.type === 'IfStatement' || parent.type === 'ConditionalExpression') && child !== parent.test) {
    const isElse = child === parent.alternate;
    return guard(parent.test, isElse, statementsOf(child), isElse ? parent.consequent : parent.alternate);
  }
  if (parent.type === 'LogicalExpression' && child === parent.right)
    return guard(parent.left, parent.operator !== '&&', [child]).map((each) =>
      parent.operator === '??' ? { ...each, empty: 'nullish' } : each,
    );
  const statements: AnyNode[] = parent.type === 'BlockStatement' ? parent.body : [];
  return statements.slice(0, statements.indexOf(child)).flatMap((each, at) => {
    const leaves =
      each.type === 'IfStatement' &&
      !each.alternate &&
      /^(Return|Continue)/.test(statementsOf(each.consequent).at(-1)?.type ?? '');
    return leaves ? guard(each.test, true, statements.slice(at + 1), each.consequent) : [];
  });
}

/** Whether a callback is handed what the function around it has worked out, as with `.then(value => …)`. */
function isContinuation(tree: Tree, fn: AnyNode): boolean {
  const call = tree.parentOf(fn);
  return call?.type === 'CallExpression' && /\.then$/.test(tree.text(call.callee));
}

export function guardOf(tree: Tree, node: AnyNode, store: Store): Guard | undefined {
  const own = ownGuard(tree, node, store);
  if (own || store.operator !== '=') return own;
  for (let child = node, parent = tree.parentOf(node); parent; child = parent, parent = tree.parentOf(parent)) {
    const found = guardsAt(tree, child, parent).findLast(({ place }) => place.text === store.place.text);
    if (found) return { ...found, value: store.value };
    if (isFunction(parent) && !isContinuation(tree, parent)) break;
  }
  return undefined;
}

/** Whether the code goes on with what the place holds, beyond testing and filling it. */
export function usesValue(tree: Tree, node: AnyNode, guard: Guard): boolean {
  const isEntryStore = node.type === 'CallExpression';
  const above = tree.parentOf(guard.node) as AnyNode;
  if (
    (!isEntryStore && tree.useOf(node) !== 'unused') ||
    (above.type === 'LogicalExpression' && above.operator !== '&&' && tree.useOf(above) !== 'unused')
  )
    return true;
  const excluded = new Set([...nodesIn(guard.node), ...nodesIn(node)]);
  const isRead = (each: AnyNode): boolean => {
    const parent = tree.parentOf(each) as AnyNode;
    if (
      excluded.has(each) ||
      each.start < guard.node.start ||
      tree.isAssigned(each) ||
      (parent.type === 'VariableDeclarator' && parent.id === each)
    )
      return false;
    if (each.type === 'Identifier' && !tree.isVariable(each)) return false;
    return each.type === 'Identifier' && each.name === guard.alias
      ? true
      : !/^A/.test(each.type) && lookupOf(tree, each)?.place.text === guard.place.text;
  };
  return nodesIn(tree.functionOf(guard.node) ?? tree.root)
    .slice(1)
    .some(isRead);
}
