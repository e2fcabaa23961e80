// The tasks whose names look like an editor's files, and are tasks all the same. docs/formats.md gives the layout.
import { unlessMissing, writeWhole } from '../common/files';
import { builtin } from '../common/lazy';

export const ADDED = '.forkoff-added';

export class AddedNames {
  private readonly file: string;
  private readonly names: Set<string>;
  /** The first release kept no such list. */
  isKept: boolean;

  constructor(private readonly dir: string) {
    this.file = builtin('path').join(dir, ADDED);
    const text = unlessMissing(() => builtin('fs').readFileSync(this.file, 'utf8'));
    this.isKept = text !== undefined;
    this.names = new Set(text?.split('/').filter(Boolean));
  }

  has(name: string): boolean {
    return this.names.has(name);
  }

  add(name: string): void {
    if (!this.names.has(name)) builtin('fs').appendFileSync(this.file, `/${name}`);
    this.names.add(name);
  }

  replace(names: string[]): void {
    writeWhole(this.file, names.map((name) => `/${name}`).join(''), this.dir);
    this.names.clear();
    for (const name of names) this.names.add(name);
    this.isKept = true;
  }
}
