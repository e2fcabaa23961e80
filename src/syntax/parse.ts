// Turns the source of a function or a script into a syntax tree.
import type { AnyNode, Options, Parser, Program } from 'acorn';
import { cachedDependency, dependency } from '../common/dependency';
import { once } from '../common/lazy';
import { nodesAt } from './nodes';

const acorn = once(() => cachedDependency<typeof import('acorn')>('acorn'));

const LENIENT: Options = {
  ecmaVersion: 'latest',
  allowSuperOutsideMethod: true,
  allowImportExportEverywhere: true,
  allowReturnOutsideFunction: true,
  checkPrivateFields: false,
};

/** A function's source is an expression, an object's method or a private method. */
const WRAPPERS = [
  ['(function(){return(', '\n)})'],
  ['({', '\n})'],
  ['(class{', '\n})'],
];

const ROOTS = /^(ArrowFunctionExpression|FunctionExpression|ClassExpression|Property|MethodDefinition)$/;

/** Positions in the tree are `offset` past those in the source. Throws a `SyntaxError` if there is no tree. */
export function parseFunction(source: string): { node: AnyNode; offset: number } {
  let failure: unknown;
  for (const [before, after] of WRAPPERS) {
    try {
      const program = acorn().parse(before + source + after, LENIENT);
      const node = nodesAt(program, before.length).find((at) => at.start === before.length && ROOTS.test(at.type));
      if (node) return { node, offset: before.length };
    } catch (error) {
      if ((error as Error).name !== 'SyntaxError') throw error;
      failure ??= error;
    }
  }
  throw failure ?? new SyntaxError('Not a function');
}

/** Knows `import source` and `import defer` too. */
const withPhases = once(() =>
  acorn().Parser.extend(dependency<() => (parser: typeof Parser) => typeof Parser>('acorn-import-phases')()),
);

export function parseScript(source: string, isModule: boolean): Program | undefined {
  try {
    const parser = /\bimport(\s+|\s*\.\s*)(source|defer)\b/.test(source) ? withPhases() : acorn();
    const sourceType = isModule ? 'module' : 'script';
    return parser.parse(source, { ...LENIENT, sourceType, allowAwaitOutsideFunction: isModule });
  } catch {
    return undefined;
  }
}
