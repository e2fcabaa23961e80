// What only the whole script can tell about a function. Reading it needs the debugger, so each is asked for last.

import type { AnyNode, Program } from 'acorn';
import { cached } from '../../common/lazy';
import type { FunctionInternals } from '../inspect/internals';
import { listedScript, scriptSource } from '../inspect/scripts';
import { MAY_DEPEND_ON_MODE } from './mode';
import { nodesAt, parseScript } from './parse';

const programs = new Map<string, { program: Program | undefined }>();

export function programOf(scriptId: string): Program | undefined {
  const parse = (): Program | undefined =>
    parseScript(scriptSource(scriptId), listedScript(scriptId).isModule === true);
  return cached(programs, scriptId, () => ({ program: parse() })).program;
}

/** The nodes around a function, outermost first, the function last. Empty if the script cannot be parsed. */
export function nodesAround({ scriptId, line, column }: FunctionInternals): AnyNode[] {
  const program = programOf(scriptId);
  if (!program) return [];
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

export function isStrict(source: string, internals: FunctionInternals): boolean {
  if (internals.scopes.some((scope) => scope.description === 'Module')) return true;
  if (!MAY_DEPEND_ON_MODE.test(source)) return false;
  const script = scriptSource(internals.scriptId);
  if (listedScript(internals.scriptId).isModule || /^\s*(['"])use strict\1/.test(script)) return true;
  return /use strict|\bclass\b/.test(script) && nodesAround(internals).some(declaresStrict);
}
