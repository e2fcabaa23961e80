// The places that code reads, tests for being empty, and stores to: variables, properties and a map's entries.

import type { AnyNode } from 'acorn';
import { keyName } from '../../syntax/nodes';
import { methodCall, type Tree } from './tree';

export interface Place {
  /** Absent for a captured variable. */
  holder?: AnyNode;
  /** A computed key, or the name that the source gives. */
  key: AnyNode | string;
  isEntry: boolean;
  /** The same wherever the place is spelt alike. */
  text: string;
}

/** What a test takes for empty. `marked` is a value of the code's own choice, such as -1. */
export type Emptiness = 'nullish' | 'falsy' | 'absent' | 'marked';

export interface Lookup {
  place: Place;
  /** The local variable that holds what was found. */
  alias?: string;
}

export interface Test extends Lookup {
  /** Whether it is true when the place is filled. */
  isHit: boolean;
  empty: Emptiness;
  /** A further condition for a hit, such as that the entry is not stale. */
  also?: AnyNode;
}

export interface Store {
  place: Place;
  value: AnyNode;
  operator: string;
}

function placeIn(tree: Tree, holder: AnyNode, key: AnyNode | string, isEntry: boolean): Place {
  const name = typeof key === 'string' ? key : key.type === 'Literal' && !isEntry ? String(key.value) : undefined;
  return {
    holder,
    key,
    isEntry,
    text: `${tree.text(holder)}${name === undefined ? `[${tree.text(key as AnyNode)}]` : `.${name}`}`,
  };
}

export function placeOf(tree: Tree, node: AnyNode): Place | undefined {
  if (node.type === 'ChainExpression') return placeOf(tree, node.expression);
  if (node.type === 'Identifier')
    return tree.isFree(node) ? { key: node.name, isEntry: false, text: node.name } : undefined;
  if (node.type === 'MemberExpression')
    return placeIn(tree, node.object, node.computed ? node.property : (keyName(node.property, false) as string), false);
  const call = methodCall(node);
  return call?.name === 'get' && call.args.length === 1 ? placeIn(tree, call.receiver, call.args[0], true) : undefined;
}

export function storeOf(tree: Tree, node: AnyNode): Store | undefined {
  const call = methodCall(node);
  if (call?.name === 'set' && call.args.length >= 2 && call.args.every(({ type }) => type !== 'SpreadElement'))
    return { place: placeIn(tree, call.receiver, call.args[0], true), value: call.args[1], operator: '=' };
  const place = node.type === 'AssignmentExpression' ? placeOf(tree, node.left) : undefined;
  return place && node.type === 'AssignmentExpression'
    ? { place, value: node.right, operator: node.operator }
    : undefined;
}

export function lookupOf(tree: Tree, node: AnyNode): Lookup | undefined {
  if (node.type === 'AwaitExpression') return lookupOf(tree, node.argument);
  const isAssignment = node.type === 'AssignmentExpression' && node.operator === '=';
  const name = isAssignment ? node.left : node;
  if (name.type !== 'Identifier' || tree.isFree(name)) {
    const place = placeOf(tree, node);
    return place && { place };
  }
  const earlier = tree.definitionsOf(name).findLast(({ at }) => at.end <= node.start);
  const value = isAssignment ? node.right : earlier?.parts ? undefined : earlier?.value;
  const place = value && placeOf(tree, value.type === 'AwaitExpression' ? value.argument : value);
  return place && { place, alias: name.name };
}

function presenceOf(tree: Tree, node: AnyNode): Place | undefined {
  if (node.type === 'BinaryExpression')
    return node.operator === 'in' ? placeIn(tree, node.right, node.left, false) : undefined;
  const { receiver, name, args = [] } = methodCall(node) ?? {};
  if (!receiver) return undefined;
  if (args.length === 1 && (name === 'has' || name === 'hasOwnProperty'))
    return placeIn(tree, receiver, args[0], name === 'has');
  const isOwnTest = name === 'hasOwn' || (name === 'call' && /has/i.test(tree.text(receiver)));
  return isOwnTest && args.length === 2 ? placeIn(tree, args[0], args[1], false) : undefined;
}

function comparisonOf(
  tree: Tree,
  node: AnyNode & { left: AnyNode; right: AnyNode; operator: string },
): Test | undefined {
  const isConstant = (side: AnyNode): boolean =>
    /^(null|undefined|void0|-?\d+|['"]undefined['"]|false|!1)$/.test(tree.text(side));
  const [side, constant] = isConstant(node.right) ? [node.left, node.right] : [node.right, node.left];
  if (!isConstant(constant) || !/^[!=]==?$/.test(node.operator)) return undefined;
  const found = lookupOf(tree, side.type === 'UnaryExpression' && side.operator === 'typeof' ? side.argument : side);
  return (
    found && {
      ...found,
      isHit: node.operator[0] === '!',
      empty: /null|undefined|void/.test(tree.text(constant)) ? 'nullish' : 'marked',
    }
  );
}

export function testOf(tree: Tree, node: AnyNode): Test | undefined {
  if (node.type === 'UnaryExpression' && node.operator === '!') {
    const test = testOf(tree, node.argument);
    return test && { ...test, isHit: !test.isHit };
  }
  if (node.type === 'LogicalExpression') {
    const test = testOf(tree, node.left);
    return test?.isHit === (node.operator === '&&') ? { ...test, also: node.right } : undefined;
  }
  const place = presenceOf(tree, node);
  if (place) return { place, isHit: true, empty: 'absent' };
  if (node.type === 'BinaryExpression') return comparisonOf(tree, node);
  const found = lookupOf(tree, node);
  return found && { ...found, isHit: true, empty: 'falsy' };
}
