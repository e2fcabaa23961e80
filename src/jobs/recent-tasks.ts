// A second copy of the data of tasks that were added lately. Flushing each task's own file would make adding them a
// hundred times slower, so only this one file is flushed. docs/formats.md gives the layout.

import { now } from '../common/clock';
import { flush, unlessMissing } from '../common/files';
import { builtin } from '../common/lazy';

const RECENT = '.forkoff-recent';
const FLUSH_MS = 1000;

export class RecentTasks {
  private readonly file: string;
  private descriptor: number | undefined;
  private flushedAt = Number.NEGATIVE_INFINITY;
  private hasUnflushed = false;

  constructor(private readonly dir: string) {
    this.file = builtin('path').join(dir, RECENT);
  }

  get exists(): boolean {
    return this.descriptor !== undefined || builtin('fs').existsSync(this.file);
  }

  /** Call it before the task's own file is written. */
  add(name: string, text: string): void {
    this.descriptor ??= builtin('fs').openSync(this.file, 'a');
    builtin('fs').writeFileSync(this.descriptor, `\n${JSON.stringify([name, text])}`);
    this.hasUnflushed = true;
    if (now() - this.flushedAt > FLUSH_MS) this.flush();
  }

  flush(): void {
    if (!this.hasUnflushed) return;
    flush(this.file);
    flush(this.dir);
    [this.flushedAt, this.hasUnflushed] = [now(), false];
  }

  /** By name, the text that each task was last given. */
  read(): Map<string, string> {
    const bytes = unlessMissing(() => builtin('fs').readFileSync(this.file)) ?? Buffer.alloc(0);
    const texts = new Map<string, string>();
    for (let at = 0, end = 0; at < bytes.length; at = end + 1) {
      end = bytes.indexOf('\n', at) >>> 0;
      try {
        texts.set(...(JSON.parse(bytes.toString('utf8', at, end)) as [string, string]));
      } catch {
        // A line that was cut short is that of a task which was never added.
      }
    }
    return texts;
  }

  close(): void {
    if (this.descriptor !== undefined) builtin('fs').closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  remove(): void {
    this.close();
    this.hasUnflushed = false;
    builtin('fs').rmSync(this.file, { force: true });
  }
}
