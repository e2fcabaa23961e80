// Makes the imports between chunks lazy, in the code that esbuild has bundled.
import { parse } from 'acorn';

/** The chunk that loads the others. */
export const LOADER = 'load';
/** Holds the loader from the start: by the time of a lazy import, a test runner's `require` may be reset or gone. */
const HELD = 'forkoff_loader';

const plainly = (name) => `require("./forkoff-${name}.cjs")`;

function* nodesIn(node, parent) {
  yield { node, parent };
  for (const child of Object.values(node).flat()) if (typeof child?.type === 'string') yield* nodesIn(child, node);
}

/** For `require("chunk:NAME:MODULE")`, bare or in esbuild's wrapper, the code that gives that module. */
function loadFor(call) {
  const [first] = call?.arguments ?? [];
  if (first?.type === 'CallExpression') return loadFor(first);
  const [scheme, chunk, module] = String(first?.value).split(':');
  if (scheme !== 'chunk') return undefined;
  const cached = `${HELD}["load/chunks"].loadChunk("${chunk}", () => ${plainly(chunk)})`;
  return `${chunk === LOADER ? HELD : cached}["${module}"]`;
}

/** Each import's variable stays empty until its first use. esbuild has given it a name that nothing shadows. */
export function lazily(code, chunk) {
  const program = parse(code, { ecmaVersion: 'latest' });
  const imports = program.body.flatMap((statement) => statement.declarations ?? []).filter(({ init }) => loadFor(init));
  const loads = new Map(imports.map(({ id, init }) => [id.name, loadFor(init)]));
  const edits = imports.map(({ id, end }) => ({ start: id.end, end, text: '' }));
  const { end: top } = program.body.find((statement) => statement.directive);
  if (loads.size > 0) edits.push({ start: top, end: top, text: ` const ${HELD} = ${plainly(LOADER)};` });
  for (const { node, parent } of nodesIn(program)) {
    if (node.type === 'ImportExpression' && chunk !== LOADER) throw new Error('Use importModule, not import().');
    if (node.type !== 'Identifier' || !loads.has(node.name) || parent.id === node) continue;
    if (parent.object !== node) throw new Error(`Import the members of ${node.name} by name.`);
    edits.push({ ...node, text: `(${node.name} ??= load_${node.name}())` });
  }
  let at = 0;
  const parts = edits
    .sort((a, b) => a.start - b.start)
    .map(({ start, end, text }) => {
      const before = code.slice(at, start);
      at = end;
      return before + text;
    });
  const loaders = [...loads].map(([name, load]) => `function load_${name}() { return ${load}; }\n`);
  return [...parts, code.slice(at), ...loaders].join('');
}
