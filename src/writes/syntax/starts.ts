// `if (found) add to it; else start it with the same`, which is a group or a tally spelt in two branches.

import type { AnyNode } from 'acorn';
import * as Op from '../merge/ops';
import { type Guard, guardOf } from './guards';
import { lookupOf, storeOf } from './places';
import { tallyOf } from './tallies';
import { methodCall, type Tree } from './tree';

export interface Start {
  guard: Guard;
  /** What is added. */
  first: AnyNode;
  /** For a tally: the branch that adds to a place that has been started. */
  hit?: AnyNode;
  /** For a group: the source of an empty one, and its method that adds. */
  group?: [empty: string, method: string];
}

function onlyExpression(nodes: (AnyNode | undefined)[]): AnyNode | undefined {
  const [node] = nodes.length === 1 ? nodes : [];
  if (node?.type === 'BlockStatement') return onlyExpression(node.body);
  return node?.type === 'ExpressionStatement' ? node.expression : node;
}

function groupOf(tree: Tree, value: AnyNode): Pick<Start, 'first' | 'group'> | undefined {
  const isSet = value.type === 'NewExpression' && tree.text(value.callee) === 'Set' && value.arguments.length === 1;
  const list = isSet ? value.arguments[0] : value;
  const [first, more] = list.type === 'ArrayExpression' ? list.elements : [];
  return first && !more && first.type !== 'SpreadElement'
    ? { first, group: isSet ? ['new Set', 'add'] : ['[]', 'push'] }
    : undefined;
}

export function startOf(tree: Tree, node: AnyNode): Start | undefined {
  const store = storeOf(tree, node);
  const guard = store?.place.holder && store.operator === '=' ? guardOf(tree, node, store) : undefined;
  const hit = guard && onlyExpression([guard.otherwise]);
  if (
    !guard ||
    !hit ||
    guard.also ||
    guard.empty === 'marked' ||
    onlyExpression(guard.region) !== node ||
    tree.useOf(node) === 'used'
  )
    return undefined;
  const [call, tally, started] = [methodCall(hit), tallyOf(tree, hit), groupOf(tree, guard.value)];
  if (call && started) {
    const addsAlike =
      call.name === started.group?.[1] &&
      call.args.length === 1 &&
      tree.text(call.args[0]) === tree.text(started.first);
    return addsAlike && lookupOf(tree, call.receiver)?.place.text === guard.place.text
      ? { ...started, guard }
      : undefined;
  }
  const isSum =
    tally?.place.text === guard.place.text && !tally.wasRead && (tally.form & ~(Op.STEP | Op.GIVES_OLD)) === 0;
  return isSum && (tally.amount ? tree.text(tally.amount) : '1') === tree.text(guard.value)
    ? { guard, first: guard.value, hit }
    : undefined;
}
