// Runs a table of cases with forkoff and with Promise.all.
// A case gives { items, fn }, and may add options, view, warns, after, throws, or refuse: [code, ...words].
import assert from 'node:assert/strict';
import { types } from 'node:util';
import { forkoff } from 'forkoff';
import { serveCases } from '../../support/serve-cases.mjs';

/** What `deepEqual` passes over: the order of keys and entries, attributes, and whether an object can be added to. */
function layoutOf(root) {
  const [found, lines] = [new Set([root]), []];
  for (const object of found) {
    if (typeof object !== 'object' || !object || types.isProxy(object) || ArrayBuffer.isView(object)) continue;
    lines.push(Object.isExtensible(object));
    for (const key of Object.keys(object)) {
      const { value, get, set, ...attributes } = Object.getOwnPropertyDescriptor(object, key);
      lines.push([key, typeof get, typeof set, attributes]);
      found.add(value);
    }
    if (!types.isMap(object) && !types.isSet(object)) continue;
    for (const part of [...object.entries()].flat()) lines.push(Object(part) === part ? found.add(part).size : part);
  }
  return lines;
}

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
  const wanted = expected
    ? { values: expected }
    : await outcome(Promise.all(items.map(async (...args) => fn(...args))));
  assert.deepEqual(actual, wanted);
  if (!expected) assert.deepEqual(layoutOf(actual.values), layoutOf(wanted.values));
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
