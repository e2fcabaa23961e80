// Results return through a private temporary folder, which is gone when the call ends.
import { forkoff } from 'forkoff';

const blocks = await forkoff([1, 2, 3], (n) => Buffer.alloc(n * 2 ** 20, n), { strategy: 'file' });
console.log(blocks.map((block) => `${block.length / 2 ** 20} MiB of ${block[0]}`).join(', '));
