// Draws the Mandelbrot set on all cores. Each item is a row, and writes straight into the one image.
// Usage: node samples/image.mjs [FILE] [WIDTH]
import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { forkoff } from 'forkoff';

const [file = 'mandelbrot.ppm', width = 1800] = [process.argv[2], process.argv[3] && Number(process.argv[3])];
const height = Math.round((width * 2) / 3);
const MOST_STEPS = 1000;
const pixels = new Uint8ClampedArray(width * height * 3);

function stepsToEscape(re, im) {
  let [x, y, steps] = [0, 0, 0];
  for (; steps < MOST_STEPS && x * x + y * y < 4; steps++) {
    const next = x * x - y * y + re;
    y = 2 * x * y + im;
    x = next;
  }
  return steps;
}

function drawRow(row) {
  for (let column = 0; column < width; column++) {
    const steps = stepsToEscape((column / width) * 3 - 2, (row / height) * 2 - 1);
    if (steps < MOST_STEPS) pixels.set([steps * 4, steps * 8, 60 + steps * 6], (row * width + column) * 3);
  }
}

const rows = Array.from({ length: height }, (_, row) => row);
await forkoff.each(rows, drawRow, { backend: 'fork', processes: availableParallelism(), writes: [pixels] });
writeFileSync(file, Buffer.concat([Buffer.from(`P6 ${width} ${height} 255\n`), Buffer.from(pixels.buffer)]));
console.log(`${file}: ${width} by ${height}`);
