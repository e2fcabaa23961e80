import type { AnyNode, Options, Parser, Program } from 'acorn';
import { Refusal } from '../capture/refusal';
import { cachedDependency, dependency } from '../common/dependency';
import { once } from '../common/lazy';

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

export function forEachChild(node: AnyNode, visit: (child: AnyNode) => void): void {
  for (const value of Object.values(node)) {
    if (Array.isArray(value)) {
      for (const child of value) if (child?.type) visit(child);
    } else if (typeof value?.type === 'string') {
      visit(value);
    }
  }
}

/** The nodes that contain `position`, outermost first. */
export function nodesAt(root: AnyNode, position: number): AnyNode[] {
  const path = [root];
  for (let depth = 0; depth < path.length; depth++) {
    forEachChild(path[depth], (child) => {
      if (path.length === depth + 1 && child.start <= position && position < child.end) path.push(child);
    });
  }
  return path;
}

/** Parses a function's source. Positions in the tree are `offset` past those in the source. */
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
  throw new Refusal('a function whose syntax forkoff cannot read', 'Name it as { module, export } instead.', failure);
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
