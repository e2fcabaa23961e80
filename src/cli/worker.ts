// `forkoff worker`.
import { checkConfig, hostOf } from '../cluster/connection';
import { Machine } from '../cluster/machine';
import { peers } from '../cluster/peers';
import { everyCore } from '../common/cores';
import { optionError } from '../common/errors';
import { builtin } from '../common/lazy';
import { MAX_PROCESSES } from '../common/limits';
import { print } from '../common/print';
import { printable } from '../common/text';
import { type Bag, deferred, messageOf } from '../common/values';
import { COMMON_FLAGS, parse, wholeFlag } from './flags';
import { answerQuery } from './queries';
import { onSignals } from './signals';

function log(line: string): void {
  print(2, `forkoff worker: ${printable(line)}\n`);
}

const TLS_NAMES = ['ca', 'cert', 'key', 'servername'];

/** All but the server's name are files. */
function tlsOf(texts: Record<string, string | undefined>): Bag | undefined {
  const entries = TLS_NAMES.flatMap((name) => {
    const text = texts[`tls-${name}`];
    try {
      return text === undefined ? [] : [[name, name === 'servername' ? text : builtin('fs').readFileSync(text)]];
    } catch (error) {
      throw optionError(`--tls-${name} must name a file that can be read (${messageOf(error)}).`);
    }
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** Resolves to the exit status, once a signal has stopped it. */
export async function runWorkerCommand(args: string[]): Promise<number> {
  const { texts, on, positionals } = parse(args, {
    ...COMMON_FLAGS,
    url: { type: 'string' },
    queue: { type: 'string' },
    ...Object.fromEntries(TLS_NAMES.map((name) => [`tls-${name}`, { type: 'string' }])),
  });
  if (await answerQuery(on)) return 0;
  if (positionals.length > 0)
    throw optionError('forkoff worker takes only flags. Give the address as --url redis://….');
  const size = wholeFlag('workers', texts.workers, 1, MAX_PROCESSES) ?? everyCore();
  const config = checkConfig({
    url: texts.url ?? process.env.FORKOFF_URL,
    secret: process.env.FORKOFF_SECRET,
    queue: texts.queue,
    tls: tlsOf(texts),
  });
  peers();
  let machine: Machine;
  try {
    machine = await Machine.start(config, size, log);
  } catch (error) {
    log(messageOf(error));
    return 1;
  }
  const stopped = deferred<number>();
  onSignals({
    stop(now, status) {
      if (!now) log('finishing the running batches. Press Ctrl-C again to leave them to other workers.');
      void machine.stop(now).then(() => stopped.resolve(status));
    },
  });
  log(
    `ready, with ${size} ${size === 1 ? 'child' : 'children'}, for the queue "${config.queue}" at ${hostOf(config)}.`,
  );
  return stopped.promise;
}
