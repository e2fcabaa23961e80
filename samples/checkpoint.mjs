// Stop it at any moment and run it again: only the rest is done. Usage: node samples/checkpoint.mjs [FOLDER]
import { scryptSync } from 'node:crypto';
import { forkoff } from 'forkoff';

const words = Array.from({ length: 40 }, (_, n) => `word ${n}`);
const checkpoint = process.argv[2] ?? '.cache/keys';
const results = await forkoff.settled(words, (word) => scryptSync(word, 'salt', 16), { checkpoint, progress: true });
console.log(`${results.length} keys, ${results.filter(({ attempts }) => attempts === 0).length} from the checkpoint`);
