// Decides where a function comes from. A built-in is indexed on the way.

import { externals, isBuiltin, namedModules } from '../../codec/externals';
import { builtin } from '../../common/lazy';
import { isBound, isNative, isProxy } from '../../common/values';
import { type FunctionInternals, rememberedInternalsOf } from '../../inspect/internals';
import {
  indexBuiltins,
  indexByLooks,
  indexCore,
  indexLazyBuiltins,
  indexOwnExports,
} from '../builtins/addresses/catalog';
import { searchBuiltins, searchDisplaced } from '../builtins/addresses/search';
import { isGenuine, runtimeScripts } from '../builtins/genuine';
import { listedScript, nearbyScript, type Script } from '../inspect/scripts';
import { packageRoot } from './ownership';
import { indexModule, indexPackage } from './packages';

export interface FunctionOrigin {
  home: 'builtin' | 'package' | 'own';
  script?: Script;
  internals?: FunctionInternals;
}

const scriptsOf = new WeakMap<object, Script>();

function findBuiltin(fn: object, url = ''): FunctionOrigin {
  if (!isBuiltin(fn)) indexBuiltins();
  if (!isBuiltin(fn)) indexByLooks(fn);
  if (!isBuiltin(fn) && !isBound(fn)) indexLazyBuiltins();
  // An add-on's function is native too, and only its package leads to it.
  if (!(isNative(fn) ? externals.has(fn) : isBuiltin(fn)) && !isBound(fn)) searchBuiltins(fn);
  if (!externals.has(fn) && !isBound(fn)) searchDisplaced(fn, url);
  if (!externals.has(fn) && isNative(fn) && !isBound(fn)) indexPackage();
  return knownBuiltin(fn) ?? { home: 'builtin' };
}

function knownBuiltin(fn: object): FunctionOrigin | undefined {
  const external = externals.get(fn);
  if (typeof external?.origin !== 'string') return undefined;
  if (external.origin === 'forkoff' || isGenuine(fn)) return { home: 'builtin' };
  // The index took a stub for the member that it stands in for.
  externals.delete(fn);
  return undefined;
}

export function locate(fn: object): FunctionOrigin {
  indexCore();
  const known = knownBuiltin(fn);
  if (known) return known;
  if (isProxy(fn)) return { home: 'own' };
  if (isNative(fn)) return findBuiltin(fn);

  let internals: FunctionInternals | undefined;
  let script = scriptsOf.get(fn);
  if (!script) {
    try {
      internals = rememberedInternalsOf(fn);
    } catch (error) {
      return locateBlind(fn, error);
    }
    script = nearbyScript(internals.scriptId);
    if (!script) indexBuiltins();
    const found = knownBuiltin(fn);
    if (found) return found;
    script ??= listedScript(internals.scriptId);
    scriptsOf.set(fn, script);
  }

  const isForkoff = script.file !== undefined && builtin('path').dirname(script.file) === __dirname;
  if (isForkoff) indexOwnExports();
  // A Node that was built without a start-up snapshot does not list the scripts that ran before its inspector.
  const isOfNode = script.url.startsWith('node:') || (script.startLine === undefined && !script.url && isGenuine(fn));
  if (isOfNode || isForkoff || runtimeScripts().includes(script.id))
    return { ...findBuiltin(fn, script.url), script, internals };
  return { home: script.file && packageRoot(script.file) ? 'package' : 'own', script, internals };
}

/** Without an inspector, built-ins can still be found, and the exports of CommonJS packages and of named modules. */
function locateBlind(fn: object, refusal: unknown): FunctionOrigin {
  indexLazyBuiltins();
  indexOwnExports();
  if (!externals.has(fn)) indexPackage();
  for (const file of namedModules) if (!externals.has(fn)) indexModule({ file, esm: false, own: true });
  const external = externals.get(fn);
  if (!external) throw refusal;
  const { origin } = external;
  return { home: typeof origin === 'string' ? 'builtin' : origin.own ? 'own' : 'package' };
}
