// A large package that only fn uses.
import { forkoff } from 'forkoff';

const began = performance.now();
const { default: ts } = await import('typescript');
const imported = performance.now();
const call = forkoff(['let a: number', 'let b: string'], (code) => ts.transpile(code));
const ms = performance.now() - imported;
if ((await call).join('') !== 'var a;\nvar b;\n') throw new Error('Wrong result.');
console.log(JSON.stringify({ importMs: imported - began, ms }));
