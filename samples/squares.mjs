// Eight items of one second on the default two processes: about 4 s.
import { setTimeout as sleep } from 'node:timers/promises';
import { forkoff } from 'forkoff';

const squares = await forkoff([0, 1, 2, 3, 4, 5, 6, 7], async (n) => {
  await sleep(1000);
  return n * n;
});
console.log(squares.join(' '));
console.log(`${(performance.now() / 1000).toFixed(2)} s`);
