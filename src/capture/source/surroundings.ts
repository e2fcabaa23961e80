// What only the whole script can tell about a function. Reading it needs the debugger, so each is asked for last.

import type { AnyNode, Program } from 'acorn';
import { cached } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import { hasSource, ownValue, sourceOf } from '../../common/values';
import { type FunctionInternals, internalsOf, readVariable } from '../../inspect/internals';
import { nodesAt } from '../../syntax/nodes';
import { parseScript } from '../../syntax/parse';
import { listedScript, scriptSource } from '../inspect/scripts';
import { MAY_DEPEND_ON_MODE } from '../strict-mode';

const programs = new Map<string, { program: Program | undefined }>();

export function programOf(scriptId: string): Program | undefined {
  const parse = (): Program | undefined =>
    parseScript(scriptSource(scriptId), listedScript(scriptId).isModule === true);
  return cached(programs, scriptId, () => ({ program: parse() })).program;
}

/** The nodes around a function, outermost first, the function last. */
export function nodesAround({ scriptId, line, column }: FunctionInternals): AnyNode[] {
  const program = programOf(scriptId);
  if (!program)
    throw new Refusal(
      `a function in ${listedScript(scriptId).url || 'evaluated code'}, whose syntax forkoff cannot read`,
      'Move the function to another file, or name it as { module, export }.',
    );
  const { startLine = 0, startColumn = 0 } = listedScript(scriptId);
  const source = scriptSource(scriptId);
  const breaks = /\r\n|[\n\r\u2028\u2029]/g;
  for (let at = startLine; at < line; at++) breaks.test(source);
  const path = nodesAt(program, line === startLine ? column - startColumn : breaks.lastIndex + column);
  return path.slice(0, path.findLastIndex((node) => node.type.includes('Function')) + 1);
}

function declaresStrict(node: AnyNode): boolean {
  if (node.type.startsWith('Class')) return true;
  if (node.type !== 'Program' && node.type !== 'BlockStatement') return false;
  return node.body.some(
    (statement) => statement.type === 'ExpressionStatement' && statement.directive === 'use strict',
  );
}

const LONG_SCRIPT = 100_000;
const STARTS_STRICT = /^(?:\s|#!.*\n|\/\/.*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*(['"])use strict\1/;

/** A plain function tells by itself: reading `caller` throws if it is strict. */
function isStrictFunction(fn: unknown): boolean | undefined {
  if (!hasSource(fn) || !/^function[\s\w$]*\(/.test(sourceOf(fn))) return undefined;
  try {
    if (!Object.hasOwn(fn, 'caller')) Reflect.get(Function.prototype, 'caller', fn);
    return false;
  } catch {
    return true;
  }
}

const strictScopes = new Map<string, boolean>();

/** Whether a function that was declared in one of the scopes is strict, and does not say so itself. This spares a parse. */
function hasStrictNeighbour({ scopes, scriptId }: FunctionInternals): boolean {
  return scopes.toReversed().some((scope, level) => {
    const names = Object.getOwnPropertyNames(scope.object);
    return cached(strictScopes, `${scriptId} ${level} ${names.length} ${names[0]}`, () => {
      const name = names.find(
        (each) =>
          isStrictFunction(readVariable(scope, each)) && ownValue(readVariable(scope, each) as object, 'name') === each,
      );
      const fn = name && (readVariable(scope, name) as object);
      if (!fn || sourceOf(fn).includes('use strict')) return false;
      const home = internalsOf(fn);
      return home.scriptId === scriptId && home.scopes.length === level + 1;
    });
  });
}

export function isStrict(fn: object, internals: FunctionInternals): boolean {
  if (internals.scopes.some((scope) => scope.description === 'Module')) return true;
  if (!MAY_DEPEND_ON_MODE.test(sourceOf(fn))) return false;
  const told = isStrictFunction(fn);
  if (told !== undefined) return told;
  const script = scriptSource(internals.scriptId);
  if (listedScript(internals.scriptId).isModule || STARTS_STRICT.test(script)) return true;
  if (script.length > LONG_SCRIPT && hasStrictNeighbour(internals)) return true;
  return /use strict|\bclass\b/.test(script) && nodesAround(internals).some(declaresStrict);
}
