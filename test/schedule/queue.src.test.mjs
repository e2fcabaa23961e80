import { expect, test } from 'vitest';
import { Queue } from '../../src/schedule/queue';

const chunk = (start, items) => ({ start, items, failures: 1, isSuspect: false });

test('joining two retried items leaves the batch that the first came from as it was', () => {
  const [queue, inFlight] = [new Queue(), ['a']];
  queue.put(chunk(0, inFlight));
  queue.put(chunk(1, ['b']));
  const taken = queue.take(2);
  queue.put(taken);
  const { items } = taken;
  queue.put(chunk(2, ['c']));
  expect([inFlight, items, queue.take(9).items]).toEqual([['a'], ['a', 'b'], ['a', 'b', 'c']]);
});
