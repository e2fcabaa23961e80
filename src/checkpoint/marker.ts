// `checkpoint.json`: what made the stored results. It decides whether they are still good.

import type { Program } from '../backends/types';
import { entryFile, packageRoot } from '../capture/modules/ownership';
import { projectRootOf } from '../capture/modules/relocate';
import type { Plan } from '../capture/plan';
import { context } from '../common/context';
import { warn } from '../common/debug';
import { optionError } from '../common/errors';
import { isBlank, readMarker, writeWhole } from '../common/files';
import { builtin } from '../common/lazy';
import { printable } from '../common/text';
import { fileOf } from '../common/urls';
import { sourceOf } from '../common/values';
import type { Checkpoint } from '../options/types';
import { planOf } from '../packages/caller/plan';
import { hashesOfValues, hashOfFile, hashOfFn, hashOfSources, sourcesOf } from './hashes';

const FORMAT = 1;
const MARKER = 'checkpoint.json';
/** Stands for the hash of a value that was not the same for all of the stored results. */
const MIXED = 'mixed';
const MOST_NAMED = 5;

type Hashes = [label: string, hash: string][];

interface MarkerFile {
  fn: string;
  returns: string;
  /** These are absent from what the first release stored, and are learnt when it is resumed. */
  classes?: Hashes;
  files?: Hashes;
  values?: Hashes;
}

export interface CheckpointPolicy extends Pick<Checkpoint, 'onChange'> {
  dir: string;
  /** Throws the stored results away. */
  reset(): void;
}

export class Marker {
  private readonly file: string;
  private readonly root: string;
  private readonly head: Pick<MarkerFile, 'fn' | 'returns'>;
  private readonly classes: Map<string, string>;
  private readonly files: Map<string, string>;
  private readonly values: Map<string, string>;
  /** This call's own, which a reset in the middle of it must keep. */
  private readonly current = {
    classes: new Map<string, string>(),
    files: new Map<string, string>(),
    values: new Map<string, string>(),
  };
  private isSaved = false;
  private checkedValues = 0;
  private hasWarned: boolean;

  /** Throws if the results are stale, and `onChange` does not say what to do. */
  constructor(
    private readonly policy: CheckpointPolicy,
    program: Program,
    plan: Plan,
    hasLog: boolean,
  ) {
    const { join, dirname, resolve } = builtin('path');
    const { module, returns, warns } = program.settings;
    const start = (module && fileOf(module.url)) ?? entryFile();
    this.file = join(policy.dir, MARKER);
    this.root = projectRootOf(start ? dirname(start) : process.cwd());
    this.head = { fn: hashOfFn(program, plan), returns };
    this.hasWarned = !warns;
    const found = readMarker<MarkerFile>(this.file, FORMAT);
    const isLost = isBlank(this.file);
    if (!found && hasLog && !isLost)
      throw optionError(`The results.log in ${policy.dir} is not part of a checkpoint. Use another folder.`);
    [this.classes, this.files, this.values] = [new Map(found?.classes), new Map(found?.files), new Map(found?.values)];
    if (isLost && hasLog) this.changed('a fn that is no longer known (a power cut has emptied checkpoint.json)');
    if (found && found.returns !== returns) this.changed('another kind of call', false);
    else if (found && found.fn !== this.head.fn) this.changed('a different fn');
    for (const [name, was] of [...this.files]) {
      const hash = hashOfFile(resolve(this.root, name));
      if (hash === was || !this.files.delete(name)) continue;
      if (hash) this.files.set(name, hash);
      this.changed(`a different fn (${printable(name)} has changed)`);
    }
    this.meetCallerFunctions(plan);
    const [fn, thisArg] = program.parts;
    this.meetValues(
      hashesOfValues(plan, [
        ['fn', fn],
        ['thisArg', thisArg],
      ]),
    );
    this.write();
  }

  private changed(maker: string, mayKeep = true): void {
    const { dir, onChange, reset } = this.policy;
    this.isSaved = false;
    if (onChange === 'keep' && mayKeep) return;
    if (onChange !== 'reset')
      throw optionError(
        `The checkpoint in ${dir} was made by ${maker}, so its results may be stale.\n` +
          "To start afresh, delete the folder, or pass { checkpoint: { dir, onChange: 'reset' } }." +
          (mayKeep ? " To keep the results, pass onChange: 'keep'." : ''),
      );
    reset();
    for (const kind of ['classes', 'files', 'values'] as const) {
      this[kind].clear();
      for (const entry of this.current[kind]) this[kind].set(...entry);
    }
  }

  private meetValues(hashes: Map<string, string>, suffix = ''): void {
    for (const [name, hash] of hashes) {
      this.current.values.set(name + suffix, hash);
      if (!this.values.has(name + suffix)) this.values.set(name + suffix, hash);
    }
    this.isSaved = false;
  }

  /** An item is of this class, so its methods and all that they reach count as part of fn. */
  meetClass(name: string, maker: object): void {
    const plan = this.meetCode(name, `the items' ${printable(name)}`, [maker]);
    this.meetValues(plan ? hashesOfValues(plan, [['its static fields', maker]]) : new Map(), ` (${name})`);
  }

  /** Results may depend on their answers. What they capture is left out: it mostly changes, as a counter or a file does. */
  private meetCallerFunctions({ table }: Plan): void {
    const functions = table.values.flatMap((value) => context.inCaller?.get(value as object) ?? []);
    if (functions.length > 0) this.meetCode('inCaller()', 'a function given to inCaller', functions, true);
  }

  private meetCode(name: string, subject: string, functions: object[], leavesOut = false): Plan | undefined {
    let plan: Plan | undefined;
    try {
      plan = planOf([['item', functions]], { leavesOut });
    } catch {
      // Their own text must do. If one is an item's class, sending the item will say what is wrong with it.
    }
    const hash = hashOfSources(plan ? sourcesOf(plan) : functions.map(sourceOf));
    if ((this.classes.get(name) ?? hash) !== hash) this.changed(`a different fn (${subject} has changed)`);
    for (const each of [this.classes, this.current.classes]) each.set(name, hash);
    return plan;
  }

  /** Workers have loaded these for themselves. */
  meetFiles(files: string[]): void {
    const { relative, sep } = builtin('path');
    for (const file of files) {
      const name = relative(this.root, file).replaceAll(sep, '/');
      const hash = !this.current.files.has(name) && file !== entryFile() && !packageRoot(file) && hashOfFile(file);
      if (!hash) continue;
      for (const each of [this.files, this.current.files]) each.set(name, hash);
      this.isSaved = false;
    }
  }

  private get changedValues(): string[] {
    return [...this.current.values].filter(([name, hash]) => this.values.get(name) !== hash).map(([name]) => name);
  }

  /** Call it when a stored result is used. */
  reuse(): void {
    if (this.hasWarned || this.checkedValues === this.current.values.size) return;
    this.checkedValues = this.current.values.size;
    const names = this.changedValues;
    if (names.length === 0) return;
    this.hasWarned = true;
    const listed = names.slice(0, MOST_NAMED).map((name) => `\`${printable(name)}\``);
    warn(
      `Results from the checkpoint in ${printable(this.policy.dir)} are used, but were made with another value of ${listed.join(', ')}${names.length > MOST_NAMED ? ' and more' : ''}.\n` +
        'If they depend on that, delete the folder. If not, as with a start time, pass { warnings: false }.',
      'FORKOFF_CHECKPOINT_VALUE',
    );
  }

  /** Call it before new results are stored, so that none is ever there without what made it. */
  save(hasOthers: boolean): void {
    if (this.isSaved) return;
    for (const name of this.changedValues)
      this.values.set(name, hasOthers ? MIXED : (this.current.values.get(name) as string));
    this.write();
    this.isSaved = true;
  }

  private write(): void {
    const marker: MarkerFile = {
      ...this.head,
      classes: [...this.classes],
      files: [...this.files],
      values: [...this.values],
    };
    writeWhole(this.file, `${JSON.stringify({ format: FORMAT, ...marker })}\n`, this.policy.dir);
  }
}
