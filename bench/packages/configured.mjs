// A package that the caller has changed, so that it is compared with a fresh import.
import { forkoff } from 'forkoff';

const began = performance.now();
const { z } = await import('zod');
const imported = performance.now();
z.config({ customError: () => 'no' });
const call = forkoff([1, 2], (n) => z.string().safeParse(n).error.issues[0].message);
const ms = performance.now() - imported;
if ((await call).join() !== 'no,no') throw new Error('Wrong result.');
console.log(JSON.stringify({ importMs: imported - began, ms }));
