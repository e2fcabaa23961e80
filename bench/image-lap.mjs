// Fills an image, and gives the CPU time of the caller and its workers. Usage: node image-lap.mjs BACKEND [list]
import assert from 'node:assert/strict';
import { forkoff } from 'forkoff';

const [backend, isListed] = process.argv.slice(2);
const [WIDTH, HEIGHT] = [2000, 2000];
const image = new Uint8ClampedArray(WIDTH * HEIGHT * 4);
const cpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;

function fillRow(y) {
  for (let x = 0; x < WIDTH; x++) {
    let shade = 0;
    for (let step = 0; step < 50; step++) shade = (shade * 31 + x + y) & 255;
    const at = (y * WIDTH + x) * 4;
    image[at] = shade;
    image[at + 1] = shade >> 1;
    image[at + 2] = 255 - shade;
    image[at + 3] = 255;
  }
  return [process.pid, cpuMs()];
}

const before = cpuMs();
const byWorker = new Map(
  await forkoff([...Array(HEIGHT).keys()], fillRow, { backend, writes: isListed ? [image] : [] }),
);
const ms = [...byWorker.values()].reduce((sum, each) => sum + each, cpuMs() - before);
assert.equal(image.at(-1), isListed ? 255 : 0);
console.log(JSON.stringify({ ms }));
