// A job folder. A task's state is the folder that its file is in, and changes by one atomic rename.
import { optionError } from '../common/errors';
import { flush, isBlank, readMarker, SCRATCH_PREFIX, unlessMissing, writeWhole } from '../common/files';
import { builtin } from '../common/lazy';
import { printable } from '../common/text';
import { ADDED, AddedNames } from './added-names';
import { inNaturalOrder, isEditorsOwn, isLitter, MOST_NAME_BYTES, originalOf } from './names';
import { RecentTasks } from './recent-tasks';
import { Spellings } from './spellings';

export type State = 'todo' | 'done' | 'died';
export const STATES: State[] = ['todo', 'done', 'died'];

const FORMAT = 1;
const MARKER = '.forkoff.json';
/** There from when a run has its tasks until it has none left. */
const UNFINISHED = '.forkoff-unfinished';

export class JobFolder {
  private readonly fs = builtin('fs');
  private readonly added: AddedNames;
  private readonly recent: RecentTasks;
  readonly spellings = new Spellings({
    isCaseBlind: () => this.exists(MARKER.toUpperCase()),
    all: () => STATES.flatMap((state) => this.files(state)),
    has: (name) => STATES.some((state) => this.has(state, name)),
  });
  /** Whether the first release made it, which took every name for a task's. */
  private readonly isOld: boolean;

  /** Throws if `dir` holds folders that look like a job's, but may be someone else's. */
  constructor(readonly dir: string) {
    if (this.fs.existsSync(dir) && !this.fs.statSync(dir).isDirectory())
      throw optionError(`${dir} is not a folder. Use another --dir.`);
    const isMarked = readMarker(this.path(MARKER), FORMAT) !== undefined || isBlank(this.path(MARKER));
    this.added = new AddedNames(dir);
    this.recent = new RecentTasks(dir);
    this.isOld = isMarked && !this.added.isKept;
    const isJobFolder = isMarked || STATES.every((state) => this.isFolder(state)) || this.isHandMade;
    const foreign = [...STATES, 'errors'].find((name) =>
      this.isFolder(name)
        ? !isJobFolder && name !== 'errors' && this.list(name as State).length > 0
        : this.exists(name),
    );
    if (foreign)
      throw optionError(
        `${dir} is not a job folder, and its \`${foreign}\` may be someone else's. Use another --dir, or make todo, done and died in it.`,
      );
  }

  /** Someone made `todo` for their tasks, and the folder is there for nothing else. */
  private get isHandMade(): boolean {
    if (/^\.(forkoff|vete)$/.test(builtin('path').basename(this.dir))) return true;
    const isOurs = (name: string): boolean => /^(todo|done|died|errors)$|^\.forkoff/.test(name) || isLitter(name);
    return this.isFolder('todo') && this.fs.readdirSync(this.dir).every(isOurs);
  }

  path(...names: string[]): string {
    return [this.dir, ...names].join(builtin('path').sep);
  }

  private exists(...names: string[]): boolean {
    return this.fs.lstatSync(this.path(...names), { throwIfNoEntry: false }) !== undefined;
  }

  /** A link does not count: emptying it would reach outside the job folder. */
  private isFolder(name: string): boolean {
    return this.fs.lstatSync(this.path(name), { throwIfNoEntry: false })?.isDirectory() === true;
  }

  create(): void {
    this.fs.mkdirSync(this.dir, { recursive: true });
    if (!this.added.isKept) {
      const tasks = this.isOld ? STATES.flatMap((state) => this.list(state)) : [];
      this.added.replace(tasks.filter((name) => isEditorsOwn(name) || originalOf(name)));
    }
    if (!this.exists(MARKER) || isBlank(this.path(MARKER)))
      writeWhole(this.path(MARKER), `${JSON.stringify({ format: FORMAT })}\n`, this.dir);
    for (const name of [...STATES, 'errors']) this.fs.mkdirSync(this.path(name), { recursive: true });
  }

  private files(state: State): string[] {
    const entries = unlessMissing(() => this.fs.readdirSync(this.path(state), { withFileTypes: true })) ?? [];
    return entries.filter((entry) => !entry.isDirectory() && !isLitter(entry.name)).map(({ name }) => name);
  }

  private isOfEditor(name: string): boolean {
    if (this.added.has(name) || (this.isOld && !this.added.isKept)) return false;
    const original = originalOf(name);
    return isEditorsOwn(name) || (original !== undefined && STATES.some((state) => this.has(state, original)));
  }

  list(state: State): string[] {
    return inNaturalOrder(this.files(state).filter((name) => !this.isOfEditor(name)));
  }

  /** The swap and backup files in `todo`. */
  passedOver(): string[] {
    return inNaturalOrder(this.files('todo').filter((name) => this.isOfEditor(name)));
  }

  has(state: State, name: string): boolean {
    return this.exists(state, name);
  }

  add(name: string, text: string): void {
    if (isEditorsOwn(name) || originalOf(name)) this.added.add(name);
    if (text !== '' || this.recent.exists) this.recent.add(name, text);
    if (text === '') this.fs.writeFileSync(this.path('todo', name), '');
    else writeWhole(this.path('todo', name), text, this.dir, false);
  }

  /** Gives their data back to the tasks whose files a power cut has left blank. Call it with the lock held. */
  repair(): void {
    const texts = this.recent.read();
    for (const state of texts.size > 0 ? (['todo', 'died'] as const) : [])
      for (const name of this.files(state))
        if (texts.get(name) && isBlank(this.path(state, name)))
          writeWhole(this.path(state, name), texts.get(name) as string, this.dir, false);
  }

  /** Has the disk keep the tasks that have been added, and the states that they are in. */
  flush(): void {
    this.recent.flush();
    for (const name of [ADDED, ...STATES, '.']) flush(this.path(name));
  }

  /** The run is over. Only tasks that may run again need their data. */
  close(): void {
    this.flush();
    this.recent.close();
    if (!this.recent.exists || this.files('todo').length > 0) return;
    for (const name of this.files('died')) flush(this.path('died', name));
    this.recent.remove();
  }

  /** A name that is not valid UTF-8 has no string, so it is looked up by how it reads. */
  exactName(state: State, name: string): Buffer | undefined {
    if (!name.includes('\ufffd') || this.has(state, name)) return undefined;
    return this.fs.readdirSync(this.path(state), 'buffer').find((bytes) => bytes.toString() === name);
  }

  private taskFile(state: State, name: string | Buffer): string | Buffer {
    return typeof name === 'string' ? this.path(state, name) : Buffer.concat([Buffer.from(this.path(state, '')), name]);
  }

  /** A file that is gone, as when `perform` removed it, is no fault. */
  move(name: string, from: State, to: State): void {
    const exact = this.exactName(from, name);
    const at = (state: State): string | Buffer => this.taskFile(state, exact ?? name);
    if (unlessMissing(() => this.fs.renameSync(at(from), at(to)) ?? true) || !(exact || this.has(from, name))) return;
    this.create();
    this.fs.renameSync(at(from), at(to));
  }

  private reasonFile(name: string): string {
    const fits = Buffer.byteLength(name) + '.txt'.length <= MOST_NAME_BYTES;
    return this.path(
      'errors',
      `${fits ? name : `${name.slice(0, 50)}-${builtin('crypto').hash('sha256', name).slice(0, 16)}`}.txt`,
    );
  }

  complete(name: string): void {
    this.move(name, 'todo', 'done');
    this.forgetReason(name);
  }

  /** The reason is written first, so that no task is ever in `died` without one. */
  markDied(name: string, reason: string): void {
    this.fs.mkdirSync(this.path('errors'), { recursive: true });
    this.fs.writeFileSync(this.reasonFile(name), reason.replace(/[^\n\t]+/g, printable));
    this.move(name, 'todo', 'died');
  }

  reason(name: string): string | undefined {
    return unlessMissing(() => this.fs.readFileSync(this.reasonFile(name), 'utf8'));
  }

  private forgetReason(name: string): void {
    if (this.fs.existsSync(this.reasonFile(name))) this.fs.unlinkSync(this.reasonFile(name));
  }

  get isUnfinished(): boolean {
    return this.exists(UNFINISHED);
  }

  set isUnfinished(on: boolean) {
    if (on) this.fs.writeFileSync(this.path(UNFINISHED), '');
    else this.fs.rmSync(this.path(UNFINISHED), { force: true });
  }

  /** Removes the tasks and their reasons, and nothing else. */
  empty(): void {
    this.isUnfinished = false;
    this.recent.remove();
    for (const [state, names] of STATES.map((each) => [each, this.list(each)] as const)) {
      for (const name of names) {
        this.forgetReason(name);
        this.fs.rmSync(this.taskFile(state, this.exactName(state, name) ?? name), { force: true });
      }
    }
  }

  /** Removes what an emptied job folder still holds. Gives whether the folder itself could go. */
  remove(): boolean {
    const removeIfBare = (path: string): boolean => {
      const names = unlessMissing(() => this.fs.readdirSync(path)) ?? [];
      if (!names.every((name) => /^(\.DS_Store|Thumbs\.db|desktop\.ini)$/.test(name))) return false;
      this.fs.rmSync(path, { recursive: true, force: true });
      return true;
    };
    for (const name of this.fs.readdirSync(this.dir)) {
      if (name === MARKER || name === ADDED || name.startsWith(SCRATCH_PREFIX)) this.fs.rmSync(this.path(name));
    }
    for (const name of [...STATES, 'errors']) removeIfBare(this.path(name));
    return this.dir !== process.cwd() && removeIfBare(this.dir);
  }
}
