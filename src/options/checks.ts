// What each option accepts.
import { LimitError, optionError } from '../common/errors';
import { MAX_PROCESSES, MAX_TIMER_MS } from '../common/limits';
import { nearest, show } from '../common/text';
import { type Bag, isObject } from '../common/values';
import { type AnyOptions, MAKES_BACKEND, POOL_CORE } from './types';

type Check = (value: unknown, name: string) => void;

function refuse(name: string, wanted: string, value: unknown, Kind: ErrorConstructor = TypeError): never {
  throw optionError(`\`${name}\` must be ${wanted}, not ${show(value)}.`, Kind);
}

function is(wanted: string, test: (value: unknown) => unknown): Check {
  return (value, name) => test(value) || refuse(name, wanted, value);
}

function number(wanted: string, test: (value: number) => boolean): Check {
  return (value, name) => {
    if (typeof value !== 'number') refuse(name, wanted, value);
    if (!test(value)) refuse(name, wanted, value, RangeError);
  };
}

function whole(least: number, orInfinity = false): Check {
  const wanted = `a whole number from ${least}${orInfinity ? ', or Infinity' : ''}`;
  return number(
    wanted,
    (value) => (Number.isInteger(value) && value >= least) || (orInfinity && value === Number.POSITIVE_INFINITY),
  );
}

function oneOf(...choices: string[]): Check {
  return (value, name) => choices.includes(value as string) || refuse(name, choices.map(show).join(' or '), value);
}

/** Unknown keys are refused, and at least one of `needed` must be there. */
function fields(checks: Record<string, Check>, needed: string[]): Check {
  return (value, name) => {
    const given = typeof value === 'object' && value !== null ? (value as Bag) : {};
    checkAll(given, checks, Object.keys(checks), `${name}.`);
    if (!needed.some((key) => given[key] !== undefined)) refuse(name, `an object with ${needed.join(' or ')}`, value);
  };
}

const boolean = is('true or false', (value) => typeof value === 'boolean');
const fn = is('a function', (value) => typeof value === 'function');
const isPath = (value: unknown): boolean =>
  (typeof value === 'string' && value !== '' && !value.includes('\0')) ||
  (isObject(value) && (value as URL).protocol === 'file:');
const path = is('a path', isPath);
const isDelay = (ms: number): boolean => ms >= 0 && ms <= MAX_TIMER_MS;
export const milliseconds = number(
  `a number of ms up to ${MAX_TIMER_MS}, or Infinity`,
  (ms) => isDelay(ms) || ms === Number.POSITIVE_INFINITY,
);
const positive = number('a number above 0', (value) => value > 0);

const delay = number(`a number of ms up to ${MAX_TIMER_MS}, or a function`, isDelay);
const retryFields = fields(
  { count: whole(0, true), delay: (value, name) => typeof value === 'function' || delay(value, name), when: fn },
  ['count'],
);
const stopRule = fields(
  {
    count: whole(1),
    percent: number('a number from 0 to 100', (value) => value >= 0 && value <= 100),
    withinMs: positive,
  },
  ['count', 'percent'],
);
const checkpointFields = fields({ dir: path, onChange: oneOf('refuse', 'keep', 'reset') }, ['dir']);

export const CHECKS: Record<keyof AnyOptions, Check> = {
  processes(value, name) {
    if (value === 'auto' && name === 'processes') return;
    if (typeof value === 'string' && name === 'processes') refuse(name, "a whole number from 1, or 'auto'", value);
    whole(1)(value, name);
    if ((value as number) <= MAX_PROCESSES) return;
    const message = `\`${name}\` is ${value}, past the limit of ${MAX_PROCESSES}. For work that waits, raise \`concurrency\` instead.`;
    throw new LimitError(message, 'processes', MAX_PROCESSES);
  },
  concurrency: (value, name) =>
    value === 'auto' ||
    number("'auto', a whole number from 1, or Infinity", (most) => Math.floor(most) === most && most > 0)(value, name),
  isolate: boolean,
  recycle: fields({ tasks: whole(1), memoryMb: positive }, ['tasks', 'memoryMb']),
  setup: fn,
  teardown: fn,
  backend: is("'process', 'fork', 'thread', 'inline' or cluster(…)", (value) =>
    isObject(value) ? MAKES_BACKEND in value : ['process', 'fork', 'thread', 'inline'].includes(value as string),
  ),
  env: is('an object of strings', (value) => typeof value === 'object' && value && !Array.isArray(value)),
  cwd: path,
  execArgv: is(
    'an array of strings',
    (value) => Array.isArray(value) && value.every((flag) => typeof flag === 'string'),
  ),
  strategy: oneOf('pipe', 'file'),
  tmpdir: is('a path', (value) => typeof value === 'string' && isPath(value)),
  batch: (value, name) =>
    value === 'auto' ||
    number("'auto' or a whole number from 1", (most) => Number.isInteger(most) && most > 0)(value, name),
  thisArg: () => {},
  timeout(value, name) {
    positive(value, name);
    milliseconds(value, name);
  },
  signal: is('an AbortSignal', (value) => isObject(value) && 'aborted' in value && 'addEventListener' in value),
  retries: (value, name) => (isObject(value) ? retryFields : whole(0, true))(value, name),
  output: oneOf('inherit', 'ordered', 'ignore'),
  warnings: boolean,
  writes(value, name) {
    is("'local', 'merge' or a list of objects", (each) => Array.isArray(each) || each === 'local' || each === 'merge')(
      value,
      name,
    );
    const entry = is(
      "an object, such as an array or a Map. For a variable, pass 'merge' or keep it in an object",
      isObject,
    );
    if (Array.isArray(value)) for (const [at, each] of value.entries()) entry(each, `${name}[${at}]`);
  },
  fallback: fn,
  stopWhen(value, name) {
    for (const rule of typeof value === 'function' ? [] : [value].flat()) stopRule(rule, name);
  },
  key: is('a function (for a task, also a string)', (value) => /^(function|string|number)$/.test(typeof value)),
  progress: is('true, false or a function', (value) => /^(boolean|function)$/.test(typeof value)),
  total: whole(0),
  checkpoint: (value, name) => (isObject(value) && !isPath(value) ? checkpointFields : path)(value, name),
  pool: is('a Pool', (value) => isObject(value) && POOL_CORE in value),
  ordered: boolean,
  idleTimeout: milliseconds,
  maxQueue: whole(0, true),
  worker: whole(1),
  priority: number('a finite number', Number.isFinite),
  stdio: oneOf('inherit', 'pipe', 'ignore'),
};

/** What other pools call the same thing. */
const SYNONYMS: [RegExp, string][] = [
  [/worker|thread|cpu|core|^size$|parallel/i, 'processes'],
  [/chunk/i, 'batch'],
  [/abort/i, 'signal'],
  [/retry|attempt/i, 'retries'],
];

export function checkAll(given: Bag, checks: Record<string, Check>, known: readonly string[], prefix = ''): void {
  for (const [name, value] of Object.entries(given)) {
    if (!known.includes(name)) {
      const synonym = SYNONYMS.find(([pattern, meant]) => pattern.test(name) && known.includes(meant))?.[1];
      const suggestion = synonym ?? nearest(name, known);
      const problem = Object.hasOwn(checks, name)
        ? `The option \`${name}\` does not apply here.`
        : `Unknown option ${show(prefix + name)}.`;
      const help = suggestion ? `Did you mean \`${prefix}${suggestion}\`?` : `The options are: ${known.join(', ')}.`;
      throw Object.assign(optionError(`${problem} ${help}`), { suggestion });
    }
    if (value !== undefined) checks[name](value, prefix + name);
  }
}
