// Studies the user's functions as they are captured. With 'merge', it also rewrites them to record what they do.

import { LANGUAGE_GLOBALS, NODE_GLOBALS } from '../capture/builtins/global-names';
import type { CodeHooks } from '../capture/closure/hooks';
import type { FunctionRecord } from '../capture/closure/record';
import type { Rewritten } from '../capture/compile/units';
import { externals, isBuiltin } from '../codec/externals';
import { linksOf, locationOf } from '../codec/value-path';
import { debug } from '../common/debug';
import { cached, upsert } from '../common/lazy';
import { isNative, isObject, isProxy, ownValue, sourceOf, wordsIn } from '../common/values';
import { cachedOnDisk } from '../load/text-cache';
import { READ_AS_DATA } from '../objects/contents';
import { chainFrom, constructorOf } from '../objects/prototypes';
import { needNoRewriting } from './as-written';
import { likeliestWrite, type Notes, type Site, UNKNOWN, valueBelow, type Written } from './notes';
import { WriteAnalysis } from './syntax/analysis';
import { type Effects, effectsOf } from './syntax/effects';
import { limiterAmong } from './syntax/limiters';
import { rewrite } from './syntax/rewrite';

export interface Parts {
  fn: unknown;
  setup: unknown;
  teardown: unknown;
  /** The option `writes`, if that is a list. */
  list?: object[];
  dropsResults?: boolean;
  /** With 'merge', what `fn` gets besides its variables. Absent if the items are not known yet. */
  given?: unknown[];
}

const analyses = new Map<string, { notes: Notes; gates: string[] }>();
const effects = new Map<string, Effects>();
const rewritten = new Map<string, Rewritten>();

/** Evaluated code is mostly a package's: a compiled template or validator. Not so where `fn` is evaluated code too. */
function isUsers({ isOwn, script }: FunctionRecord, root: FunctionRecord | undefined): boolean {
  return isOwn && (script.url !== '' || root?.script.url === '');
}

function isOfPackage(value: unknown, all: Map<unknown, FunctionRecord>): boolean {
  if (!isObject(value) || isBuiltin(value) || isProxy(value)) return false;
  const maker =
    typeof value === 'function' || externals.has(value) ? value : constructorOf(Object.getPrototypeOf(value) ?? {});
  const record = all.get(maker);
  return record
    ? !record.isOwn || record.script.url === ''
    : maker !== undefined && !isBuiltin(maker) && !(typeof maker === 'function' && isNative(maker));
}

/** As an `EventEmitter` is. The language's own collections are watched as the user's data is. */
function isOfNode(object: object): boolean {
  if (isBuiltin(object) || isProxy(object)) return false;
  const maker = constructorOf(Object.getPrototypeOf(object) ?? {});
  return maker !== undefined && isBuiltin(maker) && !isNative(maker) && !READ_AS_DATA.includes(maker);
}

/** For an object that has no class, or one of the user's. */
function hasMethodOfPackage(object: object, key: string | undefined, all: Map<unknown, FunctionRecord>): boolean {
  const holder = key === undefined ? undefined : chainFrom(object).find((each) => Object.hasOwn(each, key));
  const method = holder && ownValue(holder, key as string);
  return typeof method === 'function' && isOfPackage(method, all) && /\bthis\b/.test(sourceOf(method));
}

/** Of the globals that every process has, only the environment is watched. A variable of the user's may hide one. */
function isWatched({ path: [root, key], how }: Site, variables: Map<string, unknown>): boolean {
  if (/^(variable|folder|exit)$/.test(how) || (!LANGUAGE_GLOBALS.has(root) && !NODE_GLOBALS.has(root))) return true;
  return (root === 'process' && key === 'env') || (variables.has(root) && !isBuiltin(variables.get(root)));
}

export class WriteHooks implements Pick<CodeHooks, 'notesOn' | 'rewrite'> {
  /** The first captured variable that limits how much runs at once. */
  limiter: string | undefined;
  /** By the functions of one value, those of them that need no rewriting. */
  private readonly plans = new WeakMap<object, Set<FunctionRecord>>();
  private readonly asWritten = new WeakSet<FunctionRecord>();

  private readonly sites: [Notes, Site][] = [];

  constructor(
    private readonly parts: Parts,
    private readonly merges: boolean,
  ) {}

  private isAsWritten(record: FunctionRecord, all: Map<unknown, FunctionRecord>): boolean {
    const { fn, given } = this.parts;
    if (!given || !all.has(fn)) return false;
    const effectsIn = ({ facts: { source }, fn: own }: FunctionRecord): Effects => {
      const isRoot = own === fn;
      return cached(effects, `${isRoot} ${source}`, () =>
        cachedOnDisk(`effects ${isRoot}`, source, () => effectsOf(new WriteAnalysis(source, isRoot, true), isRoot)),
      );
    };
    return upsert(this.plans, all, () => needNoRewriting(fn, given, all, effectsIn)).has(record);
  }

  notesOn(record: FunctionRecord, all: Map<unknown, FunctionRecord>): Notes | undefined {
    const { fn, setup, teardown } = this.parts;
    const isRoot = record.fn === fn;
    if (!isUsers(record, all.get(fn))) return undefined;
    const { source } = record.facts;
    const { notes, gates } = cached(analyses, `${isRoot} ${source}`, () =>
      cachedOnDisk(`writes ${isRoot}`, source, () => {
        const analysis = new WriteAnalysis(source, isRoot);
        return { notes: analysis.notes, gates: analysis.gates };
      }),
    );
    const variables = new Map(record.variables.map(({ name, value }) => [name, value]));
    const isReal = ({ callee, how, path, key, isReturned }: Site): boolean => {
      if (how !== 'called') return callee === undefined || isOfPackage(variables.get(callee), all);
      const object = valueBelow(variables.get(path[0]), path.slice(1));
      if ((isReturned && !this.parts.dropsResults) || typeof object !== 'object' || !object) return false;
      return isOfPackage(object, all) || isOfNode(object) || hasMethodOfPackage(object, key, all);
    };
    const sites = notes.sites.filter((site) => isWatched(site, variables) && isReal(site));
    if (this.isAsWritten(record, all)) {
      debug?.('%s is not rewritten: it cannot get at what the items write', record.fn.name || 'a function');
      this.asWritten.add(record);
      sites.push({ path: [UNKNOWN], how: 'handed' });
    }
    const assigned = sites.flatMap(({ how, path }) => (how === 'variable' ? path[0] : []));
    if (record.fn === teardown) return { ...notes, sites: [], ofWorker: [...variables.keys()] };
    if (record.fn === setup) return { ...notes, sites: [], ofWorker: assigned };

    const part = linksOf(record.valuePath)[1]?.value;
    const usedBy = locationOf(record.valuePath).variable;
    const isOfItems = part === undefined || (part !== setup && part !== teardown);
    if (isOfItems && gates.length > 0) this.limiter ??= limiterAmong(gates, record, all);
    const isAsWritten = this.asWritten.has(record) || undefined;
    const own = { ...notes, sites, usedBy, isAsWritten, start: sites.length > 0 ? record.place : undefined };
    if (this.merges) for (const site of sites) this.sites.push([own, site]);
    return own;
  }

  /** Gives the place, such as `stats.best`, with the line that has most likely written it. */
  writeOf(path: string): Written {
    const names = wordsIn(path);
    return { path, where: likeliestWrite(this.sites, names[0], names.at(-2) ?? names[0], names.at(-1)) };
  }

  rewrite(text: string, record: FunctionRecord): Rewritten | undefined {
    if (this.asWritten.has(record)) return undefined;
    const isRoot = record.fn === this.parts.fn;
    const cells = new Set(record.cells.keys());
    const kind = `merge ${isRoot} ${[...cells]}`;
    return cached(rewritten, `${kind} ${text}`, () =>
      cachedOnDisk(kind, text, () => rewrite(new WriteAnalysis(text, isRoot, true), cells)),
    );
  }
}
