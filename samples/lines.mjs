// Hashes each line of a file of any size, in constant memory. Usage: node samples/lines.mjs FILE
import { hash } from 'node:crypto';
import { open } from 'node:fs/promises';
import { forkoff } from 'forkoff';

const file = await open(process.argv[2]);
const digest = (line, index) => `${index + 1} ${hash('sha256', line).slice(0, 12)}`;
for await (const row of forkoff.stream(file.readLines(), digest)) console.log(row);
