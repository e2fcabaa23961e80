// Loads a CommonJS file through V8's code cache, which spares each process most of the compiling.
//
// V8 checks neither that the code belongs to the source nor that it is whole, and may crash if not. So an entry holds
// its key, the source, whether a forked worker stored it, and the code twice: comparing bytes costs less than loading a module that has a checksum.
import type { Script } from 'node:vm';
import { readBytes, replaceBytes } from './bytes';
import { cacheFolder, prune } from './cache-folder';
import { IS_BUN } from './runtime';
import { saveTexts } from './text-cache';

const { basename, dirname, join } = process.getBuiltinModule('path');
const { isAscii } = process.getBuiltinModule('buffer');
const vm = process.getBuiltinModule('vm');

interface Entry {
  path: string;
  key: string;
  source: Buffer;
}

const unsaved = new Map<Script, Entry>();
/** A caller and a worker run different parts of a file, and only what has run is kept. */
let role = 'caller';

/** A forked worker runs the caller's compiled files. It stores them once more, with the parts that it has run. */
const lackingForked = new Map<Script, Entry>();
let isForked = false;

export function compileAsRole(name: string): void {
  role = name;
}

export function compileAsForked(): void {
  isForked = true;
  unsaved.clear();
  for (const [script, entry] of lackingForked) unsaved.set(script, entry);
}

function entryFor(folder: string, file: string, source: Buffer): Entry {
  const flags = process.execArgv.filter((flag) => flag.startsWith('--'));
  const key = JSON.stringify([file, role, process.execPath, process.version, flags, process.env.NODE_OPTIONS]);
  let hash = 0;
  for (let at = 0; at < key.length; at++) hash = (Math.imul(hash, 31) + key.charCodeAt(at)) >>> 0;
  return { path: join(folder, `${basename(file)}-${hash}`), key: `${key}\n`, source };
}

function read({ path, key, source }: Entry): { code: Buffer; hasForked: boolean } | undefined {
  try {
    const bytes = readBytes(path);
    const sourceAt = Buffer.byteLength(key);
    const codeAt = sourceAt + source.length + 1;
    const code = bytes.subarray(codeAt, (codeAt + bytes.length) / 2);
    const isOfSource =
      bytes.toString('utf8', 0, sourceAt) === key && source.equals(bytes.subarray(sourceAt, codeAt - 1));
    const isWhole = isOfSource && code.length > 0 && code.equals(bytes.subarray(codeAt + code.length));
    return isWhole ? { code, hasForked: bytes[codeAt - 1] === 1 } : undefined;
  } catch {
    return undefined;
  }
}

/** A test runner's sandbox has globals of its own, which only its `require` gives to a file. */
export const isSandboxed = vm.runInThisContext('Object') !== Object;

/** Runs the file, with `module` as its own. Gives false, having done nothing, where there is no cache. */
export function runCompiled(file: string, module: { exports: unknown }, require: NodeJS.Require): boolean {
  const folder = isSandboxed || IS_BUN ? undefined : cacheFolder();
  if (!folder) return false;
  const source = readBytes(file);
  const entry = entryFor(folder, file, source);
  const { code: cachedData, hasForked } = read(entry) ?? {};
  // Decoding UTF-8 takes nearly as long as reading the code from the cache.
  const body = source.toString(isAscii(source) ? 'latin1' : 'utf8');
  const text = `(function (exports, require, module, __filename, __dirname) {${body}\n})`;
  const script = new vm.Script(text, { filename: file, cachedData });
  if (!cachedData || script.cachedDataRejected) unsaved.set(script, entry);
  else if (!hasForked) lackingForked.set(script, entry);
  script.runInThisContext()(module.exports, require, module, file, dirname(file));
  return true;
}

/** Stores what has been compiled of the files that the cache lacked. */
export function saveCompiled(): void {
  saveTexts();
  for (const [script, entry] of unsaved) {
    const { path, key, source } = entry;
    unsaved.delete(script);
    // Another worker has been quicker.
    if (isForked && read(entry)?.hasForked) continue;
    try {
      const code = script.createCachedData();
      replaceBytes(path, Buffer.concat([Buffer.from(key), source, Buffer.of(Number(isForked)), code, code]));
      if (unsaved.size === 0) prune(dirname(path));
    } catch {
      // The next run compiles it again.
    }
  }
}

/** Call it before a flag of V8's is changed: V8 takes only the code that was stored under the same flags. */
export function expectFlag(flag: string): void {
  saveCompiled();
  role += flag;
}
