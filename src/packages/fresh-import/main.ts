// A process that imports some packages, says what they hold, and ends.

import { loadAll } from '../../capture/modules/load';
import { timers } from '../../common/clock';
import { builtin } from '../../common/lazy';
import { countFrom, timeOrigin } from '../../common/time-origin';
import type { AnyFunction, Bag } from '../../common/values';
import { holdingInspector } from '../../inspect/session';
import { saveCompiled } from '../../load/compiled';
import { describe } from '../describe';
import { FILE_MARK } from '../describe-scopes';
import type { FreshQuestion } from '../messages';
import { noiseAmong } from '../noise';
import { Effects } from './effects';
import { RandomnessProbe } from './randomness-probe';

const TO_CALLER = 3;
/** How long a package may take over what it starts at import, such as compiling its WebAssembly. */
const START_UP_MS = 500;

/** Adds a variable to the top level of each CommonJS file that is loaded until the returned function is called. */
function markFiles(): () => void {
  const holder = builtin('module').Module.prototype as unknown as Bag;
  const compile = holder._compile as AnyFunction;
  // Made now: reading the name may load a chunk of ours, which would come through the hook.
  const mark = `\n;var ${FILE_MARK}={};()=>${FILE_MARK}`;
  let isOn = true;
  holder._compile = function (this: unknown, source: string, ...rest: unknown[]): unknown {
    const isMarked = isOn && rest[1] !== 'module';
    return compile.call(this, isMarked ? source + mark : source, ...rest);
  };
  return () => {
    isOn = false;
  };
}

export async function runFreshImport(): Promise<void> {
  // A package may replace these.
  const [{ readFileSync, writeFileSync }, { kill, pid }, { stringify }] = [builtin('fs'), process, JSON];
  const { request, argv, noise, isAtOnce } = JSON.parse(readFileSync(0, 'utf8')) as FreshQuestion;
  process.argv = argv;
  countFrom(timeOrigin(), true);
  const effects = new Effects(request.load);
  const probe = noise ? undefined : new RandomnessProbe();
  const stopMarking = noise ? undefined : markFiles();
  const before = new Set(Reflect.ownKeys(globalThis));
  const loading = loadAll(request.load);
  if (loading) await loading;
  stopMarking?.();
  probe?.stop();
  const inputs = { ...effects.stop(), readsArguments: probe?.readsArguments ?? true };
  const answer = (work: () => unknown): void => {
    try {
      writeFileSync(TO_CALLER, `${stringify(inputs)}\n${holdingInspector(work)}`);
      saveCompiled();
    } finally {
      effects.cleanUp();
      // The caller waits, and an orderly end would take the heap apart.
      kill(pid, 'SIGKILL');
    }
  };
  if (probe) {
    answer(() => {
      const described = describe(request, before, probe.originals);
      return stringify({ ...described, mayDiffer: effects.hasMadeFolder || probe.showsIn(described) });
    });
  } else if (noise) {
    const compare = (): void => answer(() => stringify(noiseAmong(noise)));
    if (isAtOnce) compare();
    process.once('beforeExit', compare);
    timers.setTimeout(compare, START_UP_MS).unref();
  }
}
