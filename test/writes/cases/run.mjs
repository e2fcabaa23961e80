// Runs tables of loops. A case makes its state anew each time, and gives
// { items, fn, state }, and perhaps options and what it `tells`: a word that a warning or an error must hold.
import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { forkoff } from 'forkoff';
import { serveCases } from '../../support/serve-cases.mjs';

export const range = (length) => Array.from({ length }, (_, n) => n);

const warnings = [];
process.removeAllListeners('warning');
process.on('warning', ({ name, code, message }) => name === 'ForkoffWarning' && warnings.push(`${code} ${message}`));

async function inSequence({ items = range(12), fn, options }) {
  const results = [];
  for (const [index, item] of items.entries()) results.push(await fn.call(options?.thisArg, item, index, items));
  return results;
}

export async function local(make) {
  const { items = range(12), fn, options, tells, view = (all) => all } = make();
  const results = await forkoff(items, fn, options);
  await new Promise(setImmediate);
  if (!tells) return assert.deepEqual([view(results), warnings], [view(await inSequence(make())), []]);
  assert.equal(warnings.length, 1, `${warnings.length} warnings`);
  assert.ok(warnings[0].includes(tells), warnings[0]);
}

export async function merged(make) {
  for (const more of [{}, { batch: 1, processes: 1 }, { concurrency: 3 }]) {
    const { items = range(12), fn, options, state, tells } = make();
    const call = forkoff(items, fn, { ...more, ...options, writes: 'merge' });
    if (tells)
      await assert.rejects(
        call,
        ({ code, message }) => assert.ok(`${code} ${message}`.includes(tells), message) ?? true,
      );
    else {
      const plain = make();
      const show = (...values) => inspect(values, { depth: 9, maxArrayLength: null });
      assert.equal(
        show(await call, state?.(items), warnings),
        show(await inSequence(plain), plain.state?.(plain.items ?? range(12)), []),
      );
    }
  }
}

export function runTable(check, cases) {
  return serveCases(cases, (make) => {
    warnings.length = 0;
    return check(make);
  });
}
