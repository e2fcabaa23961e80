// Nine items of one second on three processes: about 3 s, with every child busy throughout.
import { setTimeout as sleep } from 'node:timers/promises';
import { forkoff } from 'forkoff';

const began = Date.now();
const seconds = () => ((Date.now() - began) / 1000).toFixed(1);

const spans = await forkoff(
  [1, 2, 3, 4, 5, 6, 7, 8, 9],
  async (n) => {
    const from = seconds();
    await sleep(1000);
    return { pid: process.pid, text: `item ${n} (${from}-${seconds()} s)` };
  },
  3,
);
for (const pid of new Set(spans.map((span) => span.pid))) {
  console.log(`${pid}: ${spans.flatMap((span) => (span.pid === pid ? span.text : [])).join(', ')}`);
}
console.log(`${seconds()} s in all`);
