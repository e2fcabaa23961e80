import type { Debugger, Runtime, Session } from 'node:inspector';
import { now, type Timer, timers } from '../common/clock';
import { builtin, once, upsert } from '../common/lazy';
import { isLoaded } from '../common/node-modules';
import { Refusal } from '../common/refusal';
import type { Bag } from '../common/values';

const GROUP = 'forkoff';
/** Turning the debugger on walks the whole heap. So once it is needed twice within this time, it stays on as long. */
const LINGER_MS = 3000;
/** While any session is connected, V8 keeps all that the program logs. */
const DISCARD_MS = 50;
const MOST_SCRIPTS_WHILE_LINGERING = 50_000;

export function noInspector(cause?: unknown): Refusal {
  return new Refusal(
    'a function whose variables cannot be read here (this runtime gives no access to node:inspector)',
    'Put the function in a module and name it instead: forkoff(items, { module, export }). A class must be an export of that module.',
    cause,
  );
}

/** Such a module may have a session of its own. */
const wasLoadedByOthers = once(() => isLoaded('inspector'));

/** An in-process inspector session. It answers synchronously and opens no port. */
class Inspector {
  readonly session: Session = new (builtin('inspector').Session)();
  /** Values cross between this code and the protocol through the box. */
  readonly box: Bag = {};
  /** Absent while the session is not connected. */
  private boxId: string | undefined;
  /** Whether V8 may be counting coverage, which it forgets when its last debugger is turned off. */
  private readonly mayCount: boolean;
  private discarder: Timer | undefined;
  private readonly shelf: Bag = Object.create(null);
  private shelfId: string | undefined;
  private holdsObjects = false;
  private readonly cleanups: (() => void)[] = [];
  /** `lingering`: it is on, and skips every pause, in case the next call needs it too. */
  private debugger: 'off' | 'on' | 'lingering' = 'off';
  private lastDebugged = Number.NEGATIVE_INFINITY;
  private lingerTimer: Timer | undefined;
  /** By id, the scripts that the debugger has listed. The list is complete while it is on. */
  readonly scripts = new Map<string, Debugger.ScriptParsedEventDataType>();

  constructor() {
    this.session.on('Debugger.scriptParsed', ({ params }) => this.scripts.set(params.scriptId, params));
    this.mayCount = Boolean(process.env.NODE_V8_COVERAGE) || (wasLoadedByOthers() && this.findsOtherSession());
  }

  /** Node hands a console call to V8 only while some session is connected (src/inspector_js_api.cc). */
  private findsOtherSession(): boolean {
    const console = process.getBuiltinModule('node:console');
    console.group();
    console.groupEnd();
    this.connect();
    const events = this.collect<Runtime.ConsoleAPICalledEventDataType>('Runtime.consoleAPICalled', () =>
      this.post('Runtime.enable'),
    );
    this.post('Runtime.disable');
    return events.at(-1)?.type === 'endGroup';
  }

  connect(): void {
    if (this.boxId !== undefined) return;
    this.session.connect();
    this.boxId = this.withBox((box) => {
      const reply = this.post<Runtime.EvaluateReturnType>('Runtime.evaluate', { expression: box });
      return reply.result.objectId as string;
    });
  }

  post<T>(method: string, params: object = {}): T {
    let reply: unknown;
    let failure: unknown;
    this.session.post(method, params, (error, result) => {
      failure = error;
      reply = result;
    });
    if (failure) throw failure;
    return reply as T;
  }

  /** Posts a method and gathers the events that it sends while it runs. */
  collect<T>(event: string, act: () => void): T[] {
    const events: T[] = [];
    const listener = (message: { params: T }): number => events.push(message.params);
    this.session.on(event, listener);
    try {
      act();
    } finally {
      this.session.off(event, listener);
    }
    return events;
  }

  /** Lets evaluated text name the box. A test runner's sandbox has a global of its own, so both get it. */
  withBox<T>(use: (expression: string) => T): T {
    const globals: Bag[] = [globalThis, builtin('vm').runInThisContext('this')];
    for (const global of globals) global.$$forkoff = this.box;
    try {
      return use('$$forkoff');
    } finally {
      for (const global of globals) delete global.$$forkoff;
    }
  }

  /** Turns the debugger on until the inspector is released. The first time costs 25 ms or more. */
  debug(): void {
    if (this.debugger === 'lingering') this.post('Debugger.setSkipAllPauses', { skip: false });
    else if (this.debugger === 'off') {
      this.scripts.clear();
      this.post('Debugger.enable', { maxScriptsCacheSize: 0 });
    }
    this.debugger = 'on';
  }

  idOf(value: object): string {
    return this.idsOf([value])[0];
  }

  /** Compiles nothing, which the debugger would report, and so takes half the time of a call. */
  idsOf(values: object[]): string[] {
    Object.assign(this.shelf, values);
    this.shelfId ??= this.shelve();
    const { result } = this.post<Runtime.GetPropertiesReturnType>('Runtime.getProperties', {
      objectId: this.shelfId,
      ownProperties: true,
    });
    for (const at of values.keys()) delete this.shelf[at];
    return result.map(({ value }) => value?.objectId as string);
  }

  /** What is read from an object joins that object's group, and is released with it. */
  private shelve(): string {
    this.box.shelf = this.shelf;
    return this.callOnBox('function () { return this.shelf; }').result.objectId as string;
  }

  valuesOf(remotes: Runtime.RemoteObject[]): unknown[] {
    if (remotes.every((remote) => remote.objectId === undefined && remote.unserializableValue === undefined))
      return remotes.map(({ value }) => value);
    const args = remotes.map(({ objectId, unserializableValue, value }) =>
      objectId ? { objectId } : unserializableValue ? { unserializableValue } : { value },
    );
    this.callOnBox('function (...values) { this.values = values; }', args);
    const { values } = this.box;
    this.box.values = null;
    return values as unknown[];
  }

  onRelease(cleanup: () => void): void {
    this.cleanups.push(cleanup);
  }

  /** Drops the references that the protocol holds, and the debugger, which slows the program while it is on. */
  release(): void {
    while (this.cleanups.length > 0) this.cleanups.pop()?.();
    if (this.holdsObjects) this.post('Runtime.releaseObjectGroup', { objectGroup: GROUP });
    this.holdsObjects = false;
    this.shelfId = undefined;
    if (this.debugger === 'off') this.disconnect();
    if (this.debugger !== 'on') return;
    timers.clearTimeout(this.lingerTimer);
    const isFrequent = now() - this.lastDebugged < LINGER_MS && this.scripts.size < MOST_SCRIPTS_WHILE_LINGERING;
    this.lastDebugged = now();
    if (!isFrequent && !this.mayCount) {
      this.stopDebugging();
      return;
    }
    this.post('Debugger.setSkipAllPauses', { skip: true });
    this.debugger = 'lingering';
    if (this.mayCount) return;
    this.lingerTimer = timers.setTimeout(() => this.stopDebugging(), LINGER_MS).unref();
    this.discarder ??= timers.setInterval(() => this.discardLogged(), DISCARD_MS).unref();
  }

  stopLingering(): void {
    if (this.debugger === 'lingering' && !this.mayCount) this.stopDebugging();
  }

  /** An attached debugger shows it. */
  private discardLogged(): void {
    if (!this.mayCount && !builtin('inspector').url()) this.post('Runtime.discardConsoleEntries');
  }

  private disconnect(): void {
    if (this.boxId === undefined) return;
    timers.clearTimeout(this.discarder);
    this.discardLogged();
    this.session.disconnect();
    [this.boxId, this.discarder] = [undefined, undefined];
  }

  private stopDebugging(): void {
    timers.clearTimeout(this.lingerTimer);
    this.post('Debugger.disable');
    this.debugger = 'off';
    this.disconnect();
  }

  private callOnBox(functionDeclaration: string, args?: Runtime.CallArgument[]): Runtime.CallFunctionOnReturnType {
    this.holdsObjects = true;
    const params = { objectId: this.boxId, functionDeclaration, arguments: args, objectGroup: GROUP };
    return this.post('Runtime.callFunctionOn', params);
  }
}

let current: Inspector | undefined;

export function inspector(): Inspector {
  try {
    wasLoadedByOthers();
    current ??= new Inspector();
    current.connect();
    return current;
  } catch (error) {
    throw noInspector(error);
  }
}

const kept = new Map<unknown, unknown>();

/** Keeps the value of `make` for as long as one capture lasts. None of the program's own code runs meanwhile. */
export function untilReleased<T>(make: () => T): () => T {
  return () => upsert(kept, make, make) as T;
}

let holds = 0;

export function releaseInspector(): void {
  if (holds > 0) return;
  if (kept.size > 0) kept.clear();
  current?.release();
}

/** Turns off a debugger that was left on for the next value, and with it its timers. */
export function disableIdleDebugger(): void {
  current?.stopLingering();
}

/** Puts releasing off until `act` is over, so that many values can share one turn of the debugger. */
export function holdingInspector<T>(act: () => T): T {
  holds++;
  try {
    return act();
  } finally {
    holds--;
    releaseInspector();
  }
}
