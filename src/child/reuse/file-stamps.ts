// Finds out whether a file that the worker has loaded is still the one on the disk.
import { builtin } from '../../common/lazy';

/** A file's times come from a coarse clock, and on some disks count in steps of 2 s. */
const slackFor = (ms: number): number => (ms % 1000 === 0 ? 2000 : 10);

function stampOf(file: string): { text: string; changedAt: number } {
  try {
    const { ino, size, mtimeMs, ctimeMs } = builtin('fs').statSync(file);
    return { text: `${ino} ${size} ${mtimeMs} ${ctimeMs}`, changedAt: ctimeMs };
  } catch {
    return { text: 'unreadable', changedAt: Number.POSITIVE_INFINITY };
  }
}

export class FileStamps {
  private readonly stamps = new Map<string, string | undefined>();

  /** `files` were loaded at some time after `since`. One that has been written since then counts as changed. */
  add(files: string[], since: number): void {
    for (const file of files) {
      if (this.stamps.has(file)) continue;
      const { text, changedAt } = stampOf(file);
      this.stamps.set(file, changedAt + slackFor(changedAt) < since ? text : undefined);
    }
  }

  changed(): string | undefined {
    for (const [file, stamp] of this.stamps) if (stampOf(file).text !== stamp) return file;
    return undefined;
  }
}
