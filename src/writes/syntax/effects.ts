// All that one function may change, with no benefit of the doubt. It decides whether code can run as it was written.

import type { AnyNode } from 'acorn';
import { LANGUAGE_GLOBALS } from '../../capture/builtins/global-names';
import { FIRST, UNKNOWN } from '../notes';
import type { WriteAnalysis } from './analysis';
import type { Mutation } from './mutations';
import { Origins } from './origins';
import { ANY, methodCall } from './tree';

export interface Effects {
  /** The captured variables that it assigns, or whose object it changes directly: `total += x`, `rows.push(x)`. */
  written: string[];
  /** Those whose value it uses other than by a member, so that other code may get it. */
  passedOn: string[];
  /** Whether it changes an object that it reaches in any other way, and did not make. */
  writesElsewhere: boolean;
  /** The outside variables that it calls with such an object, each with whether the call's value is used. */
  handsTo: [name: string, isUsed: boolean][];
  /** Whether it fills an empty place, whose value is shared from then on. */
  fills: boolean;
  /** Whether it gives the value of a write to code that may use it: `() => next++`. */
  returnsWrite: boolean;
}

/** The language's functions that change an argument, or call any method on it, and that `Mutation` does not cover. */
const CHANGES_ARGUMENT = /^(Atomics\.|Reflect\.|Object\.(freeze|seal|preventExtensions|setPrototypeOf)$)/;
/** The methods of collections that neither give their object back, nor hand it to a callback. */
const KEEPS_RECEIVER = /^(push|unshift|pop|shift|has|get|delete|clear|includes|indexOf|at|join|slice)$/;

export function effectsOf({ tree, mutations, fills }: WriteAnalysis, isRoot: boolean): Effects {
  const origins = new Origins(tree, { trustsNew: false });
  const mayBeShared = (node: AnyNode): boolean => origins.shared(node).length > 0;
  const isDirect = ({ target }: Mutation): boolean => target !== undefined && tree.isFree(target);
  const ofShared = mutations.filter(({ target }) => !target || mayBeShared(target));
  const calls = tree.nodes.flatMap((node) => (node.type === 'CallExpression' ? node : []));
  const handing = calls.filter((call) => call.arguments.some(mayBeShared));
  const isHidden = (call: (typeof calls)[number]): boolean => {
    const method = methodCall(call);
    return method?.name === ANY && mayBeShared(method.receiver);
  };
  const isPassedOn = (node: AnyNode): boolean => {
    const member = tree.parentOf(node) as AnyNode;
    if (member.type !== 'MemberExpression' || member.object !== node) return true;
    const call = tree.parentOf(member) as AnyNode;
    const method = call.type === 'CallExpression' && call.callee === member ? methodCall(call) : undefined;
    if (!method || KEEPS_RECEIVER.test(method.name)) return false;
    return !/^(set|add)$/.test(method.name) || tree.useOf(call) === 'used';
  };
  const callees = handing.flatMap((call) =>
    origins.shared(call.callee).map(([root]): Effects['handsTo'][number] => [root, tree.useOf(call) === 'used']),
  );
  const freeNames = tree.nodes.filter((node) => tree.isFree(node));
  return {
    written: [...new Set(ofShared.filter(isDirect).map(({ target }) => tree.text(target as AnyNode)))],
    passedOn: [...new Set(freeNames.filter(isPassedOn).map((node) => tree.text(node)))],
    writesElsewhere:
      !ofShared.every(isDirect) ||
      calls.some(isHidden) ||
      handing.some(({ callee }) => CHANGES_ARGUMENT.test(tree.text(callee))),
    handsTo: callees.filter(([name]) => name !== UNKNOWN && name !== FIRST && !LANGUAGE_GLOBALS.has(name)),
    fills: fills.byNode.size > 0,
    returnsWrite: ofShared.some(
      (mutation) =>
        isDirect(mutation) &&
        tree.useOf(mutation.node) === 'tail' &&
        !(isRoot && tree.functionOf(mutation.node) === tree.root),
    ),
  };
}
