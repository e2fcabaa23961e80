// Node's own settings, which a worker gets as the caller has them. A module that is not loaded has none that changed.

import { builtin } from '../../common/lazy';
import { isLoaded } from '../../common/node-modules';
import { type Swap, swapOf } from '../../common/patches';
import { type AnyFunction, type Bag, isObject } from '../../common/values';

interface Setting {
  /** The module that has it, unless every process has loaded that. */
  module?: string;
  read(module: Bag): unknown;
  write(module: Bag, value: unknown): void;
  /** What Node starts with when it has no flags. A setting that has this is not sent. */
  usual: unknown;
}

const MAJOR = Number.parseInt(process.versions.node, 10);
const call = (module: Bag, name: string, ...args: unknown[]): unknown =>
  (module[name] as AnyFunction | undefined)?.(...args);

function property(module: string | undefined, holder: (module: Bag) => object, key: string, usual: unknown): Setting {
  return {
    module,
    usual,
    read: (exports) => (holder(exports) as Bag)[key],
    write: (exports, value) => void Reflect.set(holder(exports), key, value),
  };
}

function methods(module: string, name: string, usual: unknown, ...args: unknown[]): Setting {
  return {
    module,
    usual,
    read: (exports) => call(exports, `get${name}`, ...args),
    write: (exports, value) => void call(exports, `set${name}`, ...args, value),
  };
}

function members(
  prefix: string,
  module: string | undefined,
  holder: (module: Bag) => object,
  usual: Bag,
): [string, Setting][] {
  return Object.keys(usual).map((key) => [`${prefix}.${key}`, property(module, holder, key, usual[key])]);
}

const itself = (module: Bag): object => module;
const inspect = (): typeof import('node:util').inspect => builtin('util').inspect;
const AGENT = {
  keepAlive: true,
  keepAliveMsecs: 1000,
  maxSockets: Infinity,
  maxFreeSockets: 256,
  maxTotalSockets: Infinity,
};

function agentSettings(module: string): [string, Setting][] {
  const agent = (exports: Bag): Bag => exports.globalAgent as Bag;
  const usual = { keepAlive: true, scheduling: 'lifo', timeout: 5000, noDelay: true, path: null };
  const isAddedByNode = (key: string): boolean => /^(defaultPort|protocol|proxyEnv)$/.test(key);
  const options: Setting = {
    module,
    usual,
    read: (exports) =>
      Object.fromEntries(Object.entries(agent(exports).options ?? {}).filter(([key]) => !isAddedByNode(key))),
    write(exports, value) {
      const kept = Object.entries(agent(exports).options as Bag).filter(([key]) => isAddedByNode(key));
      agent(exports).options = { ...Object.fromEntries(kept), ...(value as Bag) };
    },
  };
  return [[`${module}.globalAgent.options`, options], ...members(`${module}.globalAgent`, module, agent, AGENT)];
}

const SETTINGS = new Map<string, Setting>([
  ...members('Error', undefined, () => Error, { stackTraceLimit: 10 }),
  ...members('Buffer', undefined, () => Buffer, { poolSize: 8192 }),
  ...members('process', undefined, () => process, { throwDeprecation: undefined, traceDeprecation: undefined }),
  ...members('buffer', 'buffer', itself, { INSPECT_MAX_BYTES: 50 }),
  ...members('events', 'events', itself, { defaultMaxListeners: 10, captureRejections: false }),
  ...members('inspect.defaultOptions', undefined, () => inspect().defaultOptions, {
    ...{ showHidden: false, depth: 2, colors: false, customInspect: true, showProxy: false, maxArrayLength: 100 },
    ...{ maxStringLength: 10000, breakLength: 80, compact: 3, sorted: false, getters: false, numericSeparator: false },
  }),
  ...members('inspect.styles', undefined, () => inspect().styles, {
    ...{ special: 'cyan', number: 'yellow', bigint: 'yellow', boolean: 'yellow', undefined: 'grey', null: 'bold' },
    ...{ string: 'green', symbol: 'green', date: 'magenta', module: 'underline' },
  }),
  ...members('tls', 'tls', itself, {
    DEFAULT_MIN_VERSION: 'TLSv1.2',
    DEFAULT_MAX_VERSION: 'TLSv1.3',
    DEFAULT_ECDH_CURVE: 'auto',
  }),
  ['dns result order', methods('dns', 'DefaultResultOrder', 'verbatim')],
  ['net family', methods('net', 'DefaultAutoSelectFamily', true)],
  ['net family timeout', methods('net', 'DefaultAutoSelectFamilyAttemptTimeout', MAJOR >= 25 ? 500 : 250)],
  ['stream bytes', methods('stream', 'DefaultHighWaterMark', MAJOR >= 22 ? 65536 : 16384, false)],
  ['stream objects', methods('stream', 'DefaultHighWaterMark', 16, true)],
  ...agentSettings('http'),
  ...agentSettings('https'),
]);

export type SettingValues = [name: string, value: unknown][];

function isSame(a: unknown, b: unknown): boolean {
  if (!isObject(a) || !isObject(b)) return Object.is(a, b);
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length && keys.every((key) => (a as Bag)[key] === (b as Bag)[key]);
}

function moduleOf({ module }: Setting): Bag {
  return (module && process.getBuiltinModule(module)) as Bag;
}

export function changedSettings(): SettingValues {
  // A flag may have changed what is usual, and the program may have changed it back.
  const hasFlags = /stack-trace|dns-|tls-|network-family/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
  const changed: SettingValues = [];
  for (const [name, setting] of SETTINGS) {
    if (setting.module && !isLoaded(setting.module)) continue;
    const value = setting.read(moduleOf(setting));
    if (value !== undefined && (hasFlags || !isSame(value, setting.usual))) changed.push([name, value]);
  }
  return changed;
}

/** Nothing if this process has the value already. */
export function settingSwap(name: string, value: unknown): Swap | undefined {
  const setting = SETTINGS.get(name) as Setting;
  const read = (): unknown => setting.read(moduleOf(setting));
  return isSame(value, read()) ? undefined : swapOf(value, read, (given) => setting.write(moduleOf(setting), given));
}

/** The default agents that are of a class of the program's, such as a proxy's. Their work cannot be told from their options. */
export function replacedAgents(): string[] {
  return ['http', 'https'].filter((name) => {
    const module = isLoaded(name) && (process.getBuiltinModule(name) as typeof import('node:http'));
    return module && Object.getPrototypeOf(module.globalAgent) !== module.Agent.prototype;
  });
}

/** While it is in force, `warn` is called for each request that the module's default agent makes. */
export function agentWatch(name: string, warn: () => void): Swap {
  const channel = builtin('diagnostics_channel').channel('http.client.request.start');
  const listener = (message: unknown): void => {
    const { globalAgent } = process.getBuiltinModule(name) as Bag;
    if ((message as { request: Bag }).request.agent === globalAgent) warn();
  };
  let isOn = false;
  return () => {
    isOn = !isOn;
    channel[isOn ? 'subscribe' : 'unsubscribe'](listener);
  };
}
