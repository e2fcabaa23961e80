// Finds the random bytes that have been drawn ahead and not used yet. Every worker would hand out the same.

import { debug } from '../common/debug';
import { builtin, upsert } from '../common/lazy';
import { type Bag, sourceOf, wordsIn } from '../common/values';
import { findScope, internalsOf, liveFunctions, readVariable } from '../inspect/internals';
import { holdingInspector } from '../inspect/session';
import { readBytes } from '../load/bytes';
import { MAY_DRAW, poolsAmong } from '../packages/rules';
import type { NodeInternals } from './node-internals';

/** These only choose the files that are worth a closer look. The rule is in packages/rules.ts. */
const FILLS_BYTES =
  /(getRandomValues|randomFill(Sync)?)\)?\(\s*[\w$]+\s*[,)]|(?<!(const|let|var) +)\b[\w$]+ *= *[\w$.(, ]*randomBytes\)?\(/;
const FILLS_TEXT = /(\+=|\] *=)[^;\n]*(Math\.random|randomBytes|randomInt)\(/;
/** A package that makes ids from `Math.random` is small. Most large ones call it for something. */
const SMALL_FILE = 8192;
const LONGEST_FILLER = 4096;

const verdicts = new Map<string, boolean>();
/** The functions that draw, as found when this many files might have had a pool. */
let census: { files: number; drawers: WeakRef<object>[] } | undefined;

function mayHavePool(file: string): boolean {
  try {
    const bytes = readBytes(file);
    for (let at = bytes.indexOf('andom'); at >= 0; at = bytes.indexOf('andom', at + 1)) {
      const near = bytes.toString('latin1', Math.max(0, at - 100), at + 60);
      if (FILLS_BYTES.test(near) || (bytes.length < SMALL_FILE && FILLS_TEXT.test(near))) return true;
    }
    return false;
  } catch {
    // It is gone, or was never on disk.
    return false;
  }
}

export function loadedPackageFiles({ loadedUrls }: NodeInternals): string[] {
  const { _cache: cache = {} } = builtin('module') as unknown as { _cache?: Bag };
  const isOfPackage = (name: string): boolean => name.includes('/node_modules/') && /\.[cm]?js$/.test(name);
  const modules = loadedUrls().filter((url) => url.startsWith('file:') && isOfPackage(url));
  return [...Object.keys(cache).filter(isOfPackage), ...modules.map((url) => builtin('url').fileURLToPath(url))].filter(
    (file) => !file.startsWith(__dirname),
  );
}

/** What `fn` has drawn ahead. Throws if that cannot be renewed. */
function poolsOf(fn: object): ArrayBufferView[] {
  const { scopes } = internalsOf(fn);
  const names = new Set(wordsIn(sourceOf(fn)));
  const scopesUsed = new Set([...names].flatMap((name) => findScope(scopes, name) ?? []));
  const variables: Bag = {};
  for (const scope of scopes.filter((each) => scopesUsed.has(each)).reverse())
    for (const name of Object.keys(scope.object)) {
      const value = readVariable(scope, name);
      if (names.has(name) || typeof value === 'function') variables[name] = value;
    }
  return poolsAmong(fn, variables).flatMap(([name, position]) => {
    const pool = variables[name];
    if (pool === '') return [];
    if (!builtin('util').types.isTypedArray(pool))
      throw new Error(`a package keeps random values in \`${name}\`, which cannot be renewed`);
    debug?.('each worker renews the pool of random bytes `%s`', name);
    // What has been handed out may be a view of the pool.
    const goesDown = Object.values(variables).some(
      (each) =>
        typeof each === 'function' &&
        [`${position}--`, `--${position}`, `${position}-=`].some((step) =>
          sourceOf(each).replaceAll(' ', '').includes(step),
        ),
    );
    return goesDown ? pool : pool.subarray(variables[position] as number);
  });
}

function ofPackages(packageFiles: string[]): ArrayBufferView[] {
  const files = packageFiles.filter((file) => upsert(verdicts, file, () => mayHavePool(file))).length;
  if (files === 0) return [];
  const draws = (source: string): boolean => source.length < LONGEST_FILLER && MAY_DRAW.test(source);
  const isOfNode = (fn: object): boolean => findScope(internalsOf(fn).scopes, 'RandomBytesJob') !== undefined;
  if (census?.files !== files) {
    const drawers = liveFunctions().filter(
      (fn) => draws(sourceOf(fn)) && !sourceOf(fn).includes('[native code]') && !isOfNode(fn),
    );
    census = { files, drawers: drawers.map((fn) => new WeakRef(fn)) };
  }
  return census.drawers.flatMap((reference) => reference.deref() ?? []).flatMap(poolsOf);
}

/** `randomUUID` and `randomInt` each have one (lib/internal/crypto/random.js). */
function ofNode({ moduleOf }: NodeInternals): ArrayBufferView[] {
  const randomUUID = moduleOf('internal/crypto/random')?.randomUUID;
  if (!randomUUID) return [];
  const { scopes } = internalsOf(randomUUID as object);
  return ['uuidData', 'randomCache'].flatMap((name) => {
    const scope = findScope(scopes, name);
    if (!scope) throw new Error(`this Node does not keep \`${name}\` where others do`);
    return (readVariable(scope, name) as Uint8Array | undefined) ?? [];
  });
}

/** Call it just before a fork. Throws if there is a pool that a worker could not renew. */
export function randomPools(node: NodeInternals, packageFiles: string[]): ArrayBufferView[] {
  return holdingInspector(() => [ofNode(node), ofPackages(packageFiles)].flat());
}
