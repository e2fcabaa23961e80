// Finds what the user's code has left changed in the worker's own process: its environment and its folder.

import type { Closure } from '../../codec/table';
import { folderNow } from '../../load/surroundings';
import { PROPERTY } from '../../objects/contents';
import { type LostWrite, notesOf, type Site, valueBelow, whereOf } from '../notes';
import { spellStep } from '../slots';

function hookCount(): number {
  return process.listenerCount('exit') + process.listenerCount('beforeExit');
}

function isOfEnv(closure: Closure, { path: [root, ...keys], how }: Site): boolean {
  const start = root === 'process' && !closure.names.includes(root) ? process : closure.read(root);
  return how === 'property' && valueBelow(start, keys) === process.env;
}

export class ProcessWatch {
  /** The names that the code writes, in upper case, as Windows ignores case. `undefined` is a computed one. */
  private readonly keys = new Set<string | undefined>();
  private env: NodeJS.ProcessEnv | undefined;
  private folder: string | undefined;
  private hooks: { count: number; where: LostWrite['where'] } | undefined;

  /** Call it before the closures have run. What a package sets by itself is left alone. */
  add(closures: Closure[]): void {
    for (const closure of closures) {
      for (const site of notesOf(closure).sites) {
        if (site.how === 'folder') this.folder ??= folderNow();
        else if (site.how === 'exit') this.hooks ??= { count: hookCount(), where: whereOf(notesOf(closure), site) };
        else if (isOfEnv(closure, site)) this.keys.add(site.key?.toUpperCase());
      }
    }
    if (this.keys.size > 0) this.env ??= { ...process.env };
  }

  get isEmpty(): boolean {
    return this.env === undefined && this.folder === undefined && !this.hooks;
  }

  lost(): LostWrite | undefined {
    const { env, folder, keys, hooks } = this;
    if (hooks && hookCount() > hooks.count) return { path: 'process', kind: 'exit', where: hooks.where };
    if (folder !== undefined && folder !== folderNow()) return { path: 'process.cwd()', kind: 'process' };
    if (!env) return undefined;
    const current = { ...process.env };
    const isWritten = (name: string): boolean =>
      env[name] !== current[name] && (keys.has(undefined) || keys.has(name.toUpperCase()));
    const name = Object.keys({ ...env, ...current }).find(isWritten);
    return name === undefined ? undefined : { path: `process.env${spellStep(PROPERTY, name)}`, kind: 'process' };
  }
}
