// Imports a job script: an ES module, CommonJS or TypeScript.

import { optionError } from '../common/errors';
import { workerFlags } from '../common/launch';
import { builtin } from '../common/lazy';
import { type Bag, codeOf } from '../common/values';
import { importModule } from '../load/chunks';

export interface LoadedScript {
  hooks: unknown;
  /** The flags that workers need to import what the script does. */
  execArgv?: string[];
}

function findTsx(file: string): NodeJS.Require | undefined {
  const loaders = [file, builtin('path').resolve('index.js')].map((from) => builtin('module').createRequire(from));
  return loaders.find((load) => {
    try {
      return load.resolve('tsx');
    } catch {
      return false;
    }
  });
}

async function importHooks(file: string): Promise<unknown> {
  const exports: Bag = await importModule(builtin('url').pathToFileURL(file).href);
  const fallback = exports.default as Bag | undefined;
  // Node does not find every name that a CommonJS module exports, so its whole `exports` comes first.
  return (
    [require.cache[file]?.exports, exports, fallback, fallback?.default].find((each) => each?.perform !== undefined) ??
    exports
  );
}

export async function loadScript(given: string): Promise<LoadedScript> {
  const { statSync, realpathSync } = builtin('fs');
  const isFile = statSync(given, { throwIfNoEntry: false })?.isFile();
  if (!isFile)
    throw optionError(
      `The script ${given} ${isFile === undefined ? 'does not exist' : 'is not a file'}. See forkoff --help.`,
    );
  const file = realpathSync(given);
  if (!/\.([cm]?ts|tsx)$/.test(file)) return { hooks: await importHooks(file) };

  // tsx goes first where the project has it: it takes syntax, such as enums, that type stripping does not.
  const load = findTsx(file);
  if (load) {
    const loader = builtin('url').pathToFileURL(load.resolve('tsx')).href;
    await importModule(loader);
    return { hooks: await importHooks(file), execArgv: [...workerFlags(process.execArgv), '--import', loader] };
  }
  const needsTsx = optionError(
    `This Node cannot run ${given} by itself. Install tsx in the project: npm install --save-dev tsx`,
  );
  if (
    !(process.features as unknown as Bag).typescript &&
    !process.execArgv.some((flag) => /^--(import|loader)/.test(flag))
  )
    throw needsTsx;
  try {
    return { hooks: await importHooks(file) };
  } catch (error) {
    throw /TYPESCRIPT_SYNTAX|UNKNOWN_FILE_EXTENSION|TYPE_STRIPPING/.test(String(codeOf(error))) &&
      codeOf(error) !== 'ERR_INVALID_TYPESCRIPT_SYNTAX'
      ? needsTsx
      : error;
  }
}
