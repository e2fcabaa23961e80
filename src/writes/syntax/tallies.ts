// The ways in which code adds to what a place holds.

import type { AnyNode } from 'acorn';
import { nodesIn } from '../../syntax/nodes';
import * as Op from '../merge/ops';
import { type Place, placeOf, storeOf, testOf } from './places';
import type { Tree } from './tree';

export interface Tally {
  place: Place;
  form: number;
  /** Absent for `++` and `--`. */
  amount?: AnyNode;
  /** What an empty place counts as. */
  start?: string;
  /** Set when an earlier statement has read the place, only for this. */
  wasRead?: boolean;
}

type Base = Pick<Tally, 'form' | 'start' | 'wasRead'>;

const EMPTY = { nullish: Op.NULLISH, falsy: Op.FALSY, absent: Op.NULLISH, marked: 0 };

/** `place`, `place ?? 0`, `place || 0`, `has ? place : 0`, or a variable that holds one of those and has no other use. */
function baseOf(tree: Tree, node: AnyNode, place: Place): Base | undefined {
  const isPlace = (each: AnyNode): boolean => placeOf(tree, each)?.text === place.text;
  if (isPlace(node)) return { form: 0 };
  if (node.type === 'LogicalExpression' && node.operator !== '&&' && node.right.type === 'Literal') {
    const inner = baseOf(tree, node.left, place);
    return inner?.form === 0
      ? { ...inner, form: node.operator === '??' ? Op.NULLISH : Op.FALSY, start: node.right.raw }
      : undefined;
  }
  if (node.type === 'ConditionalExpression') {
    const test = testOf(tree, node.test);
    const isGuard = test?.isHit && test.place.text === place.text && !test.also && !test.alias && EMPTY[test.empty];
    return isGuard && isPlace(node.consequent) && node.alternate.type === 'Literal'
      ? { form: isGuard, start: node.alternate.raw }
      : undefined;
  }
  const [definition, other] = node.type === 'Identifier' ? tree.definitionsOf(node) : [];
  if (!definition?.value || other || definition.parts || definition.value.type === 'Identifier') return undefined;
  const uses = nodesIn(tree.functionOf(definition.at) ?? tree.root).filter(
    (each) => tree.isVariable(each) && each.name === tree.text(node),
  );
  const base =
    uses.length === 2 && definition.value.type !== 'ConditionalExpression'
      ? baseOf(tree, definition.value, place)
      : undefined;
  return base && { ...base, wasRead: true };
}

function sumOf(tree: Tree, value: AnyNode, place: Place): Tally | undefined {
  if (value.type === 'ConditionalExpression') {
    // `place ? place + 1 : 1`
    const [test, sum] = [testOf(tree, value.test), sumOf(tree, value.consequent, place)];
    const isGuard = test?.isHit && test.place.text === place.text && !test.also && !test.alias && EMPTY[test.empty];
    const startsAlike =
      sum?.form === 0 &&
      value.alternate.type === 'Literal' &&
      typeof value.alternate.value === 'number' &&
      tree.text(sum.amount as AnyNode) === tree.text(value.alternate);
    return isGuard && startsAlike ? { ...sum, form: isGuard, start: '0' } : undefined;
  }
  if (value.type !== 'BinaryExpression' || !/^[-+]$/.test(value.operator)) return undefined;
  const left = baseOf(tree, value.left, place);
  if (left)
    return { ...left, place, form: left.form | (value.operator === '-' ? Op.SUBTRACTS : 0), amount: value.right };
  const right = value.operator === '+' ? baseOf(tree, value.right, place) : undefined;
  return right && { ...right, place, form: right.form | Op.REVERSED, amount: value.left };
}

export function tallyOf(tree: Tree, node: AnyNode): Tally | undefined {
  if (node.type === 'UpdateExpression') {
    const place = placeOf(tree, node.argument);
    const form = Op.STEP | (node.operator === '--' ? Op.SUBTRACTS : 0) | (node.prefix ? 0 : Op.GIVES_OLD);
    return place?.holder ? { place, form } : undefined;
  }
  const { place, value, operator } = storeOf(tree, node) ?? {};
  if (!place?.holder || !value || (node.type === 'CallExpression' && node.arguments.length > 2)) return undefined;
  if (operator === '+=' || operator === '-=')
    return { place, form: operator === '-=' ? Op.SUBTRACTS : 0, amount: value };
  return operator === '=' ? sumOf(tree, value, place) : undefined;
}
