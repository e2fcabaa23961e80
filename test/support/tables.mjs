import { afterAll, describe, expect, test } from 'vitest';
import { launch, waitFor } from './project.mjs';

/** Makes a test of each case of a program that calls `serveCases`. One process runs them all, as they are asked for. */
export async function describeTable(title, file) {
  const names = JSON.parse((await launch([file, '--list']).ended).stdout);
  let program;
  describe(title, () => {
    test('the table has its cases', () => expect(names.length).toBeGreaterThan(5));
    test.each(names)('%s', async (name) => {
      program ??= launch([file], { input: Buffer.alloc(0) });
      const { child, output } = program;
      const from = output.stdout.length;
      child.stdin.write(`${name}\n`);
      await waitFor(() => output.stdout.includes('\n', from) || child.exitCode !== null, 60_000);
      expect(JSON.parse(output.stdout.slice(from))).toEqual({ name });
    });
    afterAll(async () => {
      program?.child.stdin.end();
      if (program) expect(await program.ended).toMatchObject({ status: 0, stderr: '' });
    });
  });
}
