// Runs a table of cases with forkoff and with Promise.all.
// A case gives { items, fn }, and may add options, view, warns, after, throws, or refuse: [code, ...words].
import assert from 'node:assert/strict';
import { forkoff } from 'forkoff';
import { serveCases } from '../../support/serve-cases.mjs';

async function check(
  { items = [1, 2, 3], fn, options, refuse, warns, throws = false, view = (value) => value, expected },
  warnings,
) {
  if (refuse) {
    const [code, ...words] = refuse;
    return assert.rejects(forkoff(items, fn, options), (error) => {
      assert.equal(error.code, `ERR_FORKOFF_${code}`, error.stack);
      for (const word of words) assert.ok(error.message.includes(word), `no "${word}" in: ${error.message}`);
      return true;
    });
  }
  const outcome = (promise) =>
    promise.then(
      (values) => ({ values: values.map((value, index) => view(value, index)) }),
      (error) => {
        if (String(error?.code).startsWith('ERR_FORKOFF')) throw error;
        return { error: view(error) };
      },
    );
  const actual = await outcome(forkoff(items, fn, options));
  // A case that is itself broken would throw alike on both sides.
  assert.equal('error' in actual, throws, actual.error?.stack);
  assert.deepEqual(
    actual,
    expected ? { values: expected } : await outcome(Promise.all(items.map(async (...args) => fn(...args)))),
  );
  await new Promise((resolve) => setImmediate(resolve));
  if (warns === undefined) assert.deepEqual(warnings, []);
  else if (warns !== true) assert.match(warnings.join('\n'), warns);
}

export async function runCases(cases) {
  const warnings = [];
  process.removeAllListeners('warning');
  process.on('warning', ({ name, code, message }) => {
    // Whether a large package's copy is costly depends on the machine's speed.
    if (name === 'ForkoffWarning' && code !== 'FORKOFF_COSTLY_COPY') warnings.push(message);
  });
  await serveCases(cases, async (make) => {
    warnings.length = 0;
    const given = await make();
    await check(given, warnings).finally(given.after);
  });
}
