// What one call may leave in a worker, and the next must not find. The environment and the folder are put back. For
// anything else the worker is stale, and ends: a package that stays loaded may depend on what would be taken away.

import { builtin } from '../../common/lazy';
import { isLoaded } from '../../common/node-modules';
import { inheritedSettings } from '../../common/process-settings';
import { fileOf } from '../../common/urls';
import { disableIdleDebugger } from '../../inspect/session';
import type { Settings } from '../../wire/settings';
import { changeFolder } from '../folder';
import { loadedFiles } from '../loaded-files';
import { areStreamsPatched } from '../output';
import { ownListenerCount } from '../signals';
import { BuiltinState } from './builtin-state';
import { FileStamps } from './file-stamps';
import { countDescriptors, countTimers } from './leftovers';

/** Taken at the start: a plan may bring a stub for it. */
const { now } = Date;

function settings(): string {
  const listeners = process
    .eventNames()
    .map((name) => `${String(name)} ${name === 'SIGWINCH' ? 0 : ownListenerCount(name)}`);
  const order = isLoaded('dns') && process.getBuiltinModule('node:dns').getDefaultResultOrder();
  const { defaultMaxListeners, captureRejections } = builtin('events');
  return JSON.stringify([
    inheritedSettings(),
    listeners.filter((each) => !each.endsWith(' 0')),
    [process.title, process.hasUncaughtExceptionCaptureCallback(), defaultMaxListeners, captureRejections],
    order && order !== 'verbatim',
  ]);
}

export class ProcessState {
  private readonly env = { ...process.env };
  private readonly cwd = process.cwd();
  private readonly timerCount = countTimers();
  /** A thread's descriptors are those of the whole process. */
  private readonly descriptorCount: () => number;
  private readonly descriptors: number;
  private readonly files = new FileStamps();
  private baseline: { builtins: BuiltinState; settings: string } | undefined;
  private since = 0;

  constructor(isProcess: boolean) {
    this.descriptorCount = isProcess ? countDescriptors : () => 0;
    this.descriptors = this.descriptorCount();
  }

  /** A call begins. Gives why the worker cannot serve it. */
  enter(): string | undefined {
    this.since = now();
    const file = this.files.changed();
    return file && `${file} has changed`;
  }

  /** The call's packages are loaded, and none of its code has run. What they patch, they have patched in the caller too. */
  settle(hasLoaded: boolean): void {
    if (hasLoaded || !this.baseline) this.baseline = { builtins: new BuiltinState(), settings: settings() };
    this.baseline.builtins.catchUp();
  }

  /** A call is over. Gives why the worker can serve no other. */
  leave({ module }: Settings): string | undefined {
    disableIdleDebugger();
    if (this.timerCount() > 0) return 'a timer is pending';
    if (this.descriptorCount() > this.descriptors) return 'a file or a socket is open';
    if (areStreamsPatched()) return 'a standard stream was patched';
    const key = this.baseline?.builtins.change();
    if (key !== undefined) return `the built-in ${String(key)} was changed`;
    if (this.baseline && settings() !== this.baseline.settings) return 'a setting of the process was changed';
    const named = module && fileOf(module.url);
    this.files.add([...loadedFiles(), ...(named ? [named] : [])], this.since);
    for (const name of Object.keys(process.env)) if (!(name in this.env)) delete process.env[name];
    for (const [name, value] of Object.entries(this.env)) if (process.env[name] !== value) process.env[name] = value;
    return changeFolder(this.cwd) ? undefined : 'its folder is gone';
  }
}
