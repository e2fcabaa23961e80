// Some of a package's state must be each process's own: a pool of random bytes, a connection that it opens on first
// use. The package's code shows which, by what the functions that write the place do.

import { once } from '../../common/lazy';
import { sourceOf } from '../../common/values';
import type { ModuleFile } from '../modules/externals';
import { textOf } from '../modules/loaded';
import { tokenOf } from './contents';
import { type Change, holderName, nameOfChange } from './differences';
import type { Token } from './image';
import type { Pairing } from './pairing';

const DRAWS_RANDOM = /\b(Math\.random|getRandomValues|random(Bytes|Fill|FillSync|Int|UUID))\b/;

export function literally(name: string): string {
  return name.replace(/[^\w]/g, '\\$&');
}

/** A pattern for the place, as code would write it. */
function spelling(change: Change): string | undefined {
  const name = nameOfChange(change);
  if (name === undefined) return undefined;
  const isVariable =
    change.kind === 'variable' ||
    (change.kind !== 'property' && typeof change.holder.step === 'object' && 'scope' in change.holder.step);
  return `${isVariable ? '(?<![\\w$.])' : '[\\w$]\\.'}${literally(name)}(?![\\w$])`;
}

function writes(source: string, change: Change): boolean {
  const place = spelling(change);
  if (place === undefined || !source.includes(nameOfChange(change) as string)) return false;
  // Bytes are filled by whatever they are handed to.
  if (change.kind === 'bytes') return new RegExp(place).test(source);
  return new RegExp(`${place}\\s*(([-+|&?^]{0,2}=(?![=>]))|\\+\\+|--)|(\\+\\+|--)[\\w$]*?${place}`).test(source);
}

function testsForEmpty(source: string, change: Change): boolean {
  const place = spelling(change);
  const empty = '(null|undefined|void 0)';
  const [before, after] = [`(!|if\\s*\\(|${empty}\\s*[!=]==?)\\s*[\\w$.]*?`, `\\s*(\\|\\||\\?\\?|[!=]==?\\s*${empty})`];
  return place !== undefined && new RegExp(`${before}${place}\\s*(?![.(\\[])|${place}${after}`).test(source);
}

/** Whether the function both looks a key up in the table, and stores one. */
function memoizes(source: string, change: Change): boolean {
  const name = holderName(change);
  if (name === undefined || !source.includes(name)) return false;
  const [table, key] = [`(?<![\\w$])${literally(name)}`, '\\[[^\\]]+\\]'];
  const looksUp = new RegExp(`${table}(\\.(get|has)\\(|${key}(?!\\s*=[^=]))|\\bin\\s+${table}`);
  return looksUp.test(source) && new RegExp(`${table}(\\.(set|add)\\(|${key}\\s*[?|]*=[^=])`).test(source);
}

function couldBeRandom({ kind, value }: Change): boolean {
  const isNumbers = Array.isArray(value) && value.length > 0 && value.every((each) => typeof each === 'number');
  return (
    kind === 'bytes' ||
    typeof value === 'number' ||
    ArrayBuffer.isView(value) ||
    isNumbers ||
    (typeof value === 'string' && value.length >= 32)
  );
}

/** A number of many digits, or digits and letters in no order. */
const SCRAMBLED = /^u-?[\d.]{5}|^"(?=[\w+-]{8})[\w+-]*\d[a-zA-Z]+\d/;
const DAY_MS = 86_400_000;

function isScrambled(token: Token | undefined): boolean {
  return typeof token === 'string' && SCRAMBLED.test(token);
}

/** No person would choose it: a limit or a size is round, or one short of that. */
function isJumble(token: Token | undefined): boolean {
  if (!isScrambled(token)) return false;
  const number = Number(String(token).slice(1));
  if (String(token)[0] === '"' || !Number.isInteger(number)) return new Set(String(token)).size > 6;
  return Math.abs(number) > 1e6 && [number, number + 1].every((each) => each % 1000 !== 0 && each % 1024 !== 0);
}

function startsAtRandom(change: Change): boolean {
  if (change.kind !== 'variable') return false;
  const declaration = new RegExp(`\\b(var|let|const) ${literally(change.name)}\\s*=[^;]{0,200}`);
  return DRAWS_RANDOM.test(declaration.exec(textOf((change.holder.origin as ModuleFile).file))?.[0] ?? '');
}

/** Whether another fresh import might have something else there, such as a seed. A time of day does no harm. */
export function mayBeNoise({ was, value }: Change): boolean {
  const isTime = Math.abs(Number(String(was[0]).slice(1)) - Date.now()) < DAY_MS;
  return !isTime && was.length === (Array.isArray(value) ? value.length : 1) && was.some(isScrambled);
}

export class WorkingState {
  private readonly sources = once(() =>
    [...this.pairing.byValue.keys()]
      .flatMap((value) => (typeof value === 'function' ? sourceOf(value) : []))
      .filter((source) => !source.startsWith('class')),
  );

  /** What the user's code names is taken for the user's doing. */
  constructor(
    private readonly pairing: Pairing,
    private readonly changes: Change[],
    private readonly words: Set<string>,
  ) {}

  isNamedByUser(change: Change): boolean {
    return change.kind === 'property' && this.words.has(nameOfChange(change) ?? '');
  }

  /** A process id, or one jumble in the place of another, which the user's code does not have: no need to look further. */
  isPlainlyNoise(change: Change): boolean {
    const { kind, was, value } = change;
    const values = Array.isArray(value) ? value : [value];
    const isDrawn = (each: unknown, at: number): boolean => {
      const both = [was[at], tokenOf(each)];
      const isUnchosen = both.some(isJumble) || startsAtRandom(change);
      return both[0] !== both[1] && both.every(isScrambled) && !this.words.has(String(each)) && isUnchosen;
    };
    return value === process.pid || (kind !== 'bytes' && mayBeNoise(change) && values.some(isDrawn));
  }

  /** Random bytes, and the position in them. Carried, they would give every worker the same ids. */
  random(): Change[] {
    const suspects = this.changes.filter((change) => couldBeRandom(change) && !this.isNamedByUser(change));
    if (suspects.length === 0) return [];
    const direct = this.sources().filter((source) => source.length < 5000 && DRAWS_RANDOM.test(source));
    return suspects.filter((change) => direct.some((source) => writes(source, change)));
  }

  /** The functions that fill the place if they find it, or a place that they fill with it, empty. */
  fillersOf(change: Change): string[] {
    if (this.isNamedByUser(change)) return [];
    const writers = this.sources().filter((source) => writes(source, change));
    const isGuarded = (source: string): boolean =>
      this.changes.some((other) => testsForEmpty(source, other) && writes(source, other));
    return [...writers.filter(isGuarded), ...this.sources().filter((source) => memoizes(source, change))];
  }

  /** The changes that `fillers` make. One without the others would leave the package half set up. */
  filledBy(fillers: string[]): Change[] {
    return this.changes.filter(
      (other) => !this.isNamedByUser(other) && fillers.some((source) => writes(source, other)),
    );
  }

  /** The names under which the package holds `sources`, and that the user's code has too. */
  userNamesOf(sources: string[]): string[] {
    const pairs = [...this.pairing.byValue.values()].filter(
      ({ value }) => typeof value === 'function' && sources.includes(sourceOf(value)),
    );
    return pairs.flatMap(({ step }) => (typeof step === 'string' && this.words.has(step) ? step : []));
  }
}
