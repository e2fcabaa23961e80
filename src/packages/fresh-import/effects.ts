// What an import does outside its process: the files that it reads, and the programs and folders that it leaves.

import type { ModuleFile } from '../../codec/externals';
import { beforeCall, beforeSpawn, bindingOf } from '../../common/hooks/bindings';
import { watchPrograms } from '../../common/hooks/programs';
import { builtin } from '../../common/lazy';
import { endTrees } from '../../common/process-tree';
import type { AnyFunction } from '../../common/values';
import { cacheFolder } from '../../load/cache';
import type { ImportInputs } from '../messages';

export class Effects {
  private readonly opened = new Set<string>();
  private readonly lookedFor = new Set<string>();
  private readonly programs = new Set<number>();
  private readonly folders: string[] = [];
  private startsPrograms = false;

  constructor(private readonly modules: ModuleFile[]) {
    const fs = bindingOf('fs');
    const note = (paths: Set<string>) => (path: unknown) =>
      typeof path === 'string' && paths.add(builtin('path').resolve(path));
    for (const key of ['open', 'openFileHandle', 'readFileUtf8', 'readdir', 'readlink'])
      beforeCall(fs, key, note(this.opened));
    for (const key of ['stat', 'existsSync', 'access']) beforeCall(fs, key, note(this.lookedFor));
    beforeSpawn(() => {
      this.startsPrograms = true;
    });
    watchPrograms((program) => {
      this.programs.add(program.pid as number);
      program.once('exit', () => this.programs.delete(program.pid as number));
    });
    const makeFolder = fs?.mkdtemp as AnyFunction;
    if (fs)
      fs.mkdtemp = (...args: unknown[]): unknown => {
        const made = makeFolder.apply(fs, args);
        if (typeof made === 'string') this.folders.push(builtin('path').resolve(made));
        return made;
      };
  }

  get hasMadeFolder(): boolean {
    return this.folders.length > 0;
  }

  /** What the import has read so far, besides its own files. */
  stop(): Omit<ImportInputs, 'readsArguments'> {
    const own = new Set(this.modules.map(({ file }) => file));
    const isOther = (path: string): boolean =>
      !own.has(path) && !path.startsWith(__dirname) && !path.startsWith(cacheFolder() ?? __dirname);
    const { startsPrograms } = this;
    return { opened: [...this.opened].filter(isOther), lookedFor: [...this.lookedFor].filter(isOther), startsPrograms };
  }

  /** The packages' own exit hooks go first. */
  cleanUp(): void {
    try {
      process.emit('exit', 0);
    } finally {
      endTrees([...this.programs]);
      for (const folder of this.folders) builtin('fs').rmSync(folder, { recursive: true, force: true });
    }
  }
}
