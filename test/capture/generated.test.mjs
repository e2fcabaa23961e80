import assert from 'node:assert/strict';
import fc from 'fast-check';
import { forkoff } from 'forkoff';
import { expect, test } from 'vitest';
import { printed, runScript } from '../support/project.mjs';

const seed = 20_261_221;

class Node {
  kind() {
    return 'node';
  }
}

const leaf = fc.anything({
  withBigInt: true,
  withBoxedValues: true,
  withMap: true,
  withNullPrototype: true,
  withSet: true,
  withSparseArray: true,
  withTypedArray: true,
  withUnicodeString: true,
  maxDepth: 2,
});

/** Containers of each kind, joined by random edges, cycles included. */
const graph = fc
  .tuple(
    fc.array(fc.tuple(fc.nat(3), leaf), { minLength: 1, maxLength: 6 }),
    fc.array(fc.tuple(fc.nat(), fc.nat()), { maxLength: 10 }),
  )
  .map(([kinds, edges]) => {
    const nodes = kinds.map(
      ([kind, value]) => [{ value }, [value], new Map([['value', value]]), Object.assign(new Node(), { value })][kind],
    );
    for (const [at, [from, to]] of edges.entries()) {
      const [node, target] = [nodes[from % nodes.length], nodes[to % nodes.length]];
      if (node instanceof Map) node.set(at, target);
      else if (Array.isArray(node)) node.push(target);
      else node[`edge${at}`] = target;
    }
    return nodes;
  });

/** For each node, which nodes it points at, by identity. */
const wiring = (nodes) =>
  nodes.map((node) =>
    (node instanceof Map ? [...node.values()] : Object.values(node)).map((part) => nodes.indexOf(part)),
  );

test('generated value graphs cross as items, as results and in the closure', async () => {
  const agree = async (graphs, captured) => {
    const results = await forkoff(graphs, (nodes) => [nodes, wiring(nodes), wiring(captured), captured]);
    assert.deepEqual(
      results,
      graphs.map((nodes) => [nodes, wiring(nodes), wiring(captured), captured]),
    );
    expect(results.map(([nodes]) => wiring(nodes))).toEqual(graphs.map(wiring));
  };
  await fc.assert(fc.asyncProperty(fc.array(graph, { minLength: 1 }), graph, agree), { seed, numRuns: 100 });
});

const name = fc.constantFrom('a', 'b', 'c');
const { expression } = fc.letrec((tie) => {
  const e = tie('expression');
  const form = (write) => fc.tuple(name, e, e).map(([v, x, y]) => write(v, x, y));
  return {
    expression: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(name, fc.constantFrom('n', '1', 'peek()')),
      form((_, x, y) => `(${x} + ${y} * 2)`),
      form((v, x, y) => `((${v}) => ${x})(${y})`),
      form((v, x, y) => `(({ ${v} = ${x === v ? 1 : 2} }) => ${y})({})`),
      form((v, x, y) => `(() => { const r = ${x}; { let ${v} = r; return ${y}; } })()`),
      form((v, x, y) => `(function () { if (n) { var ${v} = 3; } return ${x} - ${y}; })()`),
      form((v, x, y) => `(() => { try { throw ${x}; } catch (${v}) { return ${y}; } })()`),
      form((v, x) => `({ ${v}, get m() { return this.${v} + ${x}; } }).m`),
      form((v, x, y) => `new (class { #${v} = ${x}; m() { return this.#${v} + ${y}; } })().m()`),
      form((v, x) => `(${v} = ${x})`),
      form((v) => `([${v}] = [n])[0]`),
      form((_, x) => `poke(${x})`),
    ),
  };
});

test('generated closures agree with running in the caller', async () => {
  const makers = fc.sample(fc.tuple(expression, expression), { seed, numRuns: 150 }).map(
    ([first, second]) => `() => {
      let a = 1, b = 20, c = 300;
      const peek = () => a + c;
      const poke = (value) => (a = value + b);
      const helper = (n) => ${first};
      return (n) => [helper(n), ${second}, a, b, peek()];
    }`,
  );
  const { actual, expected } = await printed(
    runScript(`
    const makers = [${makers}];
    const actual = [];
    for (const make of makers) actual.push(await forkoff([1, 2, 3], make(), { processes: 1, warnings: false }));
    console.log(JSON.stringify({ actual, expected: makers.map((make) => [1, 2, 3].map(make())) }));`),
  );
  expect(actual).toHaveLength(150);
  expect(actual).toEqual(expected);
});
