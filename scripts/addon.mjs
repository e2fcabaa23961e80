// Compiles native/ into the add-on that `backend: 'fork'` needs. Without it, such a call runs on spawned workers.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import path from 'node:path';

const FLAGS = [
  ...['-std=gnu11', '-D_GNU_SOURCE', '-O2', '-Wall', '-Wextra', '-shared', '-fPIC', '-fvisibility=hidden', '-s'],
  // A symbol that some Node lacks must fail the loading, and not a later call.
  '-Wl,-z,now',
];

/** Gives why it was not built, if it was not. */
function compile(file, flags) {
  const isSupported = process.platform === 'linux' && process.arch === 'x64';
  if (!isSupported || !process.report.getReport().header.glibcVersionRuntime) return 'it needs Linux x64 with glibc';
  const include = path.join(realpathSync(process.execPath), '../../include');
  const folders = [path.join(include, 'node'), include];
  const missing = ['node_api.h', 'uv.h'].find((name) => !folders.some((each) => existsSync(path.join(each, name))));
  if (missing) return `${missing} is not in ${include}`;
  const sources = readdirSync('native').flatMap((name) => (name.endsWith('.c') ? `native/${name}` : []));
  const [compiler, ...given] = (process.env.CC || 'cc').split(' ');
  const args = [...given, ...FLAGS, ...flags, ...folders.flatMap((each) => ['-isystem', each]), ...sources, '-o', file];
  const { status, error } = spawnSync(compiler, args, { stdio: ['ignore', 2, 2] });
  if (error) return `there is no C compiler (${compiler})`;
  return status === 0 ? undefined : `${compiler} failed`;
}

/** With `isNeeded`, a warning or any other failure ends the build. */
export function buildAddon(file, isNeeded) {
  const why = compile(file, isNeeded ? ['-Werror'] : []);
  if (why && isNeeded) throw new Error(`The add-on was not built: ${why}.`);
  if (why) console.error(`The add-on was not built: ${why}. { backend: 'fork' } will run on spawned workers.`);
}
