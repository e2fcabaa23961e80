// Loads a CommonJS file through V8's code cache, which spares each process most of the compiling.
//
// V8 checks neither that the code belongs to the source nor that it is whole, and may crash if not. So the source is part of
// an entry's stamp. The entry's first byte says whether a forked worker stored it.
import type { Script } from 'node:vm';
import { readBytes } from './bytes';
import { CacheEntry, cacheFolder } from './cache';
import { IS_BUN } from './runtime';
import { saveTexts } from './text-cache';

const { basename, dirname } = process.getBuiltinModule('path');
const { isAscii } = process.getBuiltinModule('buffer');
const vm = process.getBuiltinModule('vm');

const unsaved = new Map<Script, CacheEntry>();
/** A caller and a worker run different parts of a file, and only what has run is kept. */
let role = 'caller';
let changedFlag = '';

/** A forked worker runs the caller's compiled files. It stores them once more, with the parts that it has run. */
const lackingForked = new Map<Script, CacheEntry>();
let isForked = false;

export function compileAsRole(name: string): void {
  role = name;
}

export function compileAsForked(): void {
  isForked = true;
  unsaved.clear();
  if (!changedFlag) for (const [script, entry] of lackingForked) unsaved.set(script, entry);
}

function entryFor(file: string, source: Buffer): CacheEntry {
  const flags = process.execArgv.filter((flag) => flag.startsWith('--'));
  const key = JSON.stringify([
    file,
    role + changedFlag,
    process.execPath,
    process.version,
    flags,
    process.env.NODE_OPTIONS,
  ]);
  return CacheEntry.of(
    basename(file),
    key,
    Buffer.concat([Buffer.from(`${key} ${source.length}\n`), source]),
  ) as CacheEntry;
}

/** A test runner's sandbox has globals of its own, which only its `require` gives to a file. */
export const isSandboxed = vm.runInThisContext('Object') !== Object;

/** Runs the file, with `module` as its own. Gives false, having done nothing, where there is no cache. */
export function runCompiled(file: string, module: { exports: unknown }, require: NodeJS.Require): boolean {
  if (isSandboxed || IS_BUN || !cacheFolder()) return false;
  const source = readBytes(file);
  const entry = entryFor(file, source);
  const stored = entry.read();
  const cachedData = stored?.subarray(1);
  // Decoding UTF-8 takes nearly as long as reading the code from the cache.
  const body = source.toString(isAscii(source) ? 'latin1' : 'utf8');
  const text = `(function (exports, require, module, __filename, __dirname) {${body}\n})`;
  const script = new vm.Script(text, { filename: file, cachedData });
  if (!cachedData || script.cachedDataRejected) unsaved.set(script, entry);
  else if (!stored?.[0]) lackingForked.set(script, entry);
  script.runInThisContext()(module.exports, require, module, file, dirname(file));
  return true;
}

/** Stores what has been compiled of the files that the cache lacked. */
export function saveCompiled(): void {
  saveTexts();
  for (const [script, entry] of unsaved) {
    unsaved.delete(script);
    // Another worker may have been quicker.
    if (!isForked || !entry.read()?.[0]) entry.write(() => [Buffer.of(Number(isForked)), script.createCachedData()]);
  }
}

/** Call it before a flag of V8's is changed: V8 takes only the code that was stored under the same flags. */
export function expectFlag(flag: string): void {
  // A forked worker has run nothing yet.
  if (isForked) unsaved.clear();
  saveCompiled();
  changedFlag = flag;
}
