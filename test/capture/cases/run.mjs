// Runs a table of cases with forkoff and with Promise.all, and prints one JSON line for each.
// A case gives { items, fn }, and may add options, view, warns, after, or refuse: [code, ...words].
import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { forkoff } from 'forkoff';

async function check({ items = [1, 2, 3], fn, options, refuse, warns, view = (value) => value, expected }, warnings) {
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
  assert.deepEqual(
    actual,
    expected ? { values: expected } : await outcome(Promise.all(items.map(async (...args) => fn(...args)))),
  );
  await new Promise((resolve) => setImmediate(resolve));
  if (warns === undefined) assert.deepEqual(warnings, []);
  else if (warns !== true) assert.match(warnings.join('\n'), warns);
}

export async function runCases(cases) {
  const [only] = process.argv.slice(2);
  const warnings = [];
  process.removeAllListeners('warning');
  process.on('warning', (warning) => warning.name === 'ForkoffWarning' && warnings.push(warning.message));
  for (const [name, make] of Object.entries(cases)) {
    if (only && only !== name) continue;
    warnings.length = 0;
    const failure = await Promise.resolve()
      .then(make)
      .then((given) => check(given, warnings).finally(given.after))
      .then(
        () => undefined,
        (error) => inspect(error).slice(0, 1500),
      );
    console.log(JSON.stringify({ name, failure }));
  }
}
