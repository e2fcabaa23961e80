import { forkoff } from 'forkoff';
import { expect, test } from 'vitest';

test('past the limits of capture, the refusal names the variable', async () => {
  const handlers = Array.from({ length: 51_000 }, (_, at) => () => at);
  await expect(forkoff([1], (n) => handlers[n]())).rejects.toMatchObject({
    code: 'ERR_FORKOFF_CAPTURE',
    path: 'handlers',
    message: expect.stringMatching(/50,000 functions.*perProcess/s),
  });
});
