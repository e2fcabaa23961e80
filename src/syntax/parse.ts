// Turns the source of a function or a script into a syntax tree.
import type { AnyNode, Options, Parser, Program } from 'acorn';
import { cachedDependency, dependency } from '../common/dependency';
import { once } from '../common/lazy';
import type { Bag } from '../common/values';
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

interface ClauseParser {
  type: unknown;
  isContextual(word: string): boolean;
  canInsertSemicolon(): boolean;
  parseWithClause(): unknown;
}

/** Node 20 takes `assert` in the place of an import's `with`. */
function assertions(Base: typeof Parser): typeof Parser {
  return class extends (Base as unknown as new () => ClauseParser) {
    override parseWithClause(): unknown {
      if (this.isContextual('assert') && !this.canInsertSemicolon())
        this.type = (acorn().tokTypes as unknown as Bag)._with;
      return super.parseWithClause();
    }
  } as unknown as typeof Parser;
}

/** Knows `import source`, `import defer` and import assertions too. */
const extended = once(() =>
  acorn().Parser.extend(dependency<() => typeof assertions>('acorn-import-phases')(), assertions),
);

/** A script that is no module is read as CommonJS, whose top level is the body of a function. */
export function parseScript(source: string, isModule: boolean): Program | undefined {
  try {
    const parser = /\bimport(\s+|\s*\.\s*)(source|defer)\b|['"]\s*assert\s*\{/.test(source) ? extended() : acorn();
    const sourceType = isModule ? 'module' : 'commonjs';
    return parser.parse(source, { ...LENIENT, sourceType, allowAwaitOutsideFunction: isModule });
  } catch {
    return undefined;
  }
}
