import type { Debugger, Runtime } from 'node:inspector';
import { builtin, cached } from '../../common/lazy';
import { hasChangedSince, STARTED_AT } from '../../common/since-start';
import { fileOf } from '../../common/urls';
import { inspector } from '../../inspect/session';

export interface Script {
  id: string;
  /** As stack traces spell it; empty for evaluated code. */
  url: string;
  /** The file behind the URL, if there is one. */
  file: string | undefined;
  /** The rest is known only for scripts that the debugger has listed. */
  isModule?: boolean;
  sourceMapUrl?: string;
  startLine?: number;
  startColumn?: number;
  length?: number;
}

/** Followed by a script's id, this stands for its URL. */
export const UNNAMED_SCRIPT = 'forkoff:script-';

const scripts = new Map<string, Script>();
const sources = new Map<string, string>();

function listed(event: Debugger.ScriptParsedEventDataType): Script {
  const { scriptId: id, url, isModule, sourceMapURL: sourceMapUrl, startLine, startColumn, length } = event;
  if (scripts.get(id)?.startLine === undefined)
    scripts.set(id, { id, url, file: fileOf(url), isModule, sourceMapUrl, startLine, startColumn, length });
  return scripts.get(id) as Script;
}

/** Lists every script that has a name, by turning the debugger on. */
export function listScripts(): Script[] {
  inspector().debug();
  return [...inspector().scripts.values()].filter(({ url }) => url !== '').map(listed);
}

/** Learns the scripts on the call stack, where `fn` mostly comes from, in a fiftieth of the debugger's time. */
function learnFromStack(): void {
  const session = inspector();
  // An attached debugger would show the trace in its console.
  if (builtin('inspector').url()) return;
  session.post('Runtime.enable');
  const events = session.collect<Runtime.ConsoleAPICalledEventDataType>('Runtime.consoleAPICalled', () =>
    (builtin('inspector') as unknown as { console: Console }).console.trace(),
  );
  session.post('Runtime.disable');
  for (const { scriptId: id, url } of events.at(-1)?.stackTrace?.callFrames ?? []) {
    if (url && !scripts.has(id)) scripts.set(id, { id, url, file: fileOf(url) });
  }
}

let stackLooks = 0;

/** The script, if it can be had without the debugger. */
export function nearbyScript(id: string): Script | undefined {
  if (inspector().scripts.has(id)) return listedScript(id);
  // V8 keeps each trace and replays them all to `Runtime.enable`, so the shortcut gets dearer with use.
  if (!scripts.has(id) && stackLooks++ < 8) learnFromStack();
  return scripts.get(id);
}

export function listedScript(id: string): Script {
  const known = scripts.get(id);
  if (known?.startLine !== undefined) return known;
  const session = inspector();
  if (!session.scripts.has(id)) session.debug();
  const event = session.scripts.get(id);
  return event ? listed(event) : (known ?? { id, url: '', file: undefined });
}

/** The URL that `name` is or stands for. */
export function urlOf(name: string): string {
  return name.startsWith(UNNAMED_SCRIPT) ? listedScript(name.slice(UNNAMED_SCRIPT.length)).url : name;
}

const LONG_SCRIPT = 100_000;

/** Empty if the file has gone. */
export function textOnDisk(file: string | undefined): string {
  return file && builtin('fs').existsSync(file) ? builtin('fs').readFileSync(file, 'utf8') : '';
}

export function scriptSource(id: string): string {
  return cached(sources, id, () => {
    const { file, length = 0 } = listedScript(id);
    // The inspector takes 40 ms to hand over each MB. A file of just the script's length has not been compiled by a loader.
    const text = length >= LONG_SCRIPT && file && !hasChangedSince(STARTED_AT, file) ? textOnDisk(file) : undefined;
    if (text?.length === length) return text;
    inspector().debug();
    try {
      return inspector().post<Debugger.GetScriptSourceReturnType>('Debugger.getScriptSource', { scriptId: id })
        .scriptSource;
    } catch (error) {
      // A script that has left no function behind can be collected at any time, even after it was listed.
      if (file) return textOnDisk(file);
      throw error;
    }
  });
}
