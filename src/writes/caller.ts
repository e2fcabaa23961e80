// All that the caller needs for the writes of one program.

import type { CodeHooks } from '../capture/closure/hooks';
import type { Plan, Variables } from '../capture/plan';
import type { DecodeOptions } from '../codec/decoding';
import { type Timer, timers } from '../common/clock';
import { warn } from '../common/debug';
import { once, upsert } from '../common/lazy';
import { type AnyFunction, sourceOf } from '../common/values';
import { type Parts, WriteHooks } from './hooks';
import { Merger } from './merge/merger';
import { variableAsObject } from './merge/variables';
import { differingFillMessage, limiterMessage, lostWriteMessage, unassignableError } from './messages';
import { type ChangedPart, keyOfWrite, type LostWrite, MOST_NAMED, variableIn, type WriteSettings } from './notes';
import { objectsBelow } from './state';

/** A function that has none of these cannot write, and need not be parsed. */
const MAY_WRITE =
  /(\.\s*[\w$]+|\])\s*([-+*/%&|^?<>]{0,3}=(?![=>])|\+\+|--)|(\+\+|--)\s*[\w$]+\s*[.[]|\b(delete|chdir)\b|\.(push|pop|shift|unshift|splice|sort|reverse|swap|fill|copy|add|append|clear|set|write|assign|define|on\b|once)/;

const GATHER_MS = 5000;
const told = new Set<string>();

export function itemNameIn(fn: unknown): string {
  const source = typeof fn === 'function' ? sourceOf(fn as AnyFunction) : '';
  const name = /^(?:async\s+)?([\w$]+)\s*=>|^[^(]*\(\s*([\w$]+)/.exec(source);
  return name?.[1] ?? name?.[2] ?? 'item';
}

export class ProgramWrites {
  /** Nothing of the analysis is loaded for a function that is only its source. */
  readonly hooks: CodeHooks;
  private readonly analysis = once(() => new WriteHooks(this.parts, this.merges));
  private readonly listed = once(() => objectsBelow(this.parts.list ?? [], () => true));
  private readonly variables = new Map<number, object>();
  private isAnalysed = false;
  private hasTold = false;
  private hasEnded = false;
  private readonly found = new Map<string, LostWrite>();
  private timer: Timer | undefined;
  private readonly changedParts = new WeakSet<object>();

  /** `isCall` says whether it is a call over items, which has the option `writes`. */
  constructor(
    private readonly parts: Parts,
    readonly merges: boolean,
    private readonly isCall: boolean,
    private readonly shouldWarn: boolean,
  ) {
    this.hooks = {
      isMerging: merges,
      needsAnalysis: (source) => merges || MAY_WRITE.test(source),
      logsVariablesOf: (fn) => merges && (!parts.list || this.listed().has(fn)),
      list: parts.list,
      notesOn: (...given) => {
        this.isAnalysed = true;
        return this.analysis().notesOn(...given);
      },
      rewrite: (...given) => this.analysis().rewrite(...given),
    };
  }

  get settings(): WriteSettings {
    return { merges: this.merges, itemName: this.isCall ? itemNameIn(this.parts.fn) : undefined };
  }

  /** A call in a loop says the same only once. */
  private tell(subject: string, message: string, code: string): void {
    const { fn } = this.parts;
    const key = `${subject} ${typeof fn === 'function' ? sourceOf(fn) : ''}`;
    if (!told.has(key)) warn(message, code);
    told.add(key);
  }

  /** Other writes may yet be found, so the warning waits a little, or for the end of the call. */
  lost(lost: LostWrite): void {
    if (this.hasTold || !this.shouldWarn || this.found.size === MOST_NAMED) return;
    upsert(this.found, keyOfWrite(lost), () => lost);
    if (this.isCall && !this.hasEnded) this.timer ??= timers.setTimeout(() => this.tellOfLost(), GATHER_MS).unref();
    else this.tellOfLost();
  }

  tellOfLost(): void {
    timers.clearTimeout(this.timer);
    const all = [...this.found.values()];
    if (this.hasTold || all.length === 0) return;
    this.hasTold = true;
    this.tell(
      `${all.map(({ path }) => variableIn(path)).sort()}`,
      lostWriteMessage(all, this.isCall && !this.merges),
      'FORKOFF_LOST_WRITE',
    );
  }

  /** Call it when the call has settled. Its workers may still find a write, as they end. */
  end(): void {
    this.hasEnded = true;
    this.tellOfLost();
  }

  /** A returned item brings its changes back. But of a part that two batches have changed, no copy holds them all. */
  partsChanged(parts: ChangedPart[], { batchIds, table }: DecodeOptions): void {
    for (const [path, isOfBatch, id] of this.hasTold ? [] : parts) {
      const part = (isOfBatch ? batchIds?.at(id) : table.values[id]) as object | undefined;
      if (part && this.changedParts.has(part)) this.lost({ path, kind: 'shared part' });
      else if (part) this.changedParts.add(part);
    }
  }

  tellOfLimiter(workers: number): void {
    const name = this.isAnalysed && workers > 1 ? this.analysis().limiter : undefined;
    if (name) this.tell(`limiter ${name}`, limiterMessage(name, workers), 'FORKOFF_LIMITER_COPIED');
  }

  merger({ variables = [] }: Plan, thisArg: unknown): Merger {
    const listed = (this.parts.list ?? []).map((object, at): Variables[number] => [`writes[${at}]`, object]);
    const onDiffering = (path: string): void => {
      if (!this.hasTold && this.shouldWarn) warn(differingFillMessage(path), 'FORKOFF_LOST_WRITE');
      this.hasTold = true;
    };
    const roots: Variables = [...variables, ['this', thisArg], ...listed];
    return new Merger(roots, itemNameIn(this.parts.fn), onDiffering, (path) => this.analysis().writeOf(path));
  }

  /** What stands in an item's log for the variable with this number. */
  variableAt({ sharing, functions }: Plan, cell: number): object {
    const place = sharing.cells[cell];
    const refusal = (): Error => unassignableError(this.analysis().writeOf(place.name));
    const others = (): object[] => functions.map(({ fn }) => fn);
    return upsert(this.variables, cell, () => variableAsObject(place, others(), refusal));
  }
}
