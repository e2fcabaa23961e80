// The program's side of tables.mjs.
import { createInterface } from 'node:readline';
import { inspect } from 'node:util';

/** With `--list`, prints the names. Otherwise runs those that are given as arguments, or else on stdin, one to a line. */
export async function serveCases(cases, check) {
  const given = process.argv.slice(2);
  if (given[0] === '--list') return console.log(JSON.stringify(Object.keys(cases)));
  for await (const name of given.length > 0 ? given : createInterface({ input: process.stdin })) {
    const failure = await check(cases[name]).then(
      () => undefined,
      (error) => inspect(error).slice(0, 1500),
    );
    console.log(JSON.stringify({ name, failure }));
  }
}
