import { readFileSync } from 'node:fs';
import ts from 'typescript';

const compilerOptions = { target: 'es2017' };

export default (file) => ts.transpileModule(readFileSync(file, 'utf8'), { compilerOptions }).outputText;
