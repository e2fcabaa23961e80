// On the usual disks of Windows and macOS, names that differ only in case are one file, and a task would be lost.
import { optionError } from '../common/errors';
import { once } from '../common/lazy';
import { show } from '../common/text';

/** What it needs of a job folder. */
interface Names {
  isCaseBlind(): boolean;
  all(): string[];
  has(name: string): boolean;
}

const fold = (name: string): string => name.normalize().toLowerCase();

export class Spellings {
  private readonly known = once(() =>
    this.names.isCaseBlind() ? new Map(this.names.all().map((name) => [fold(name), name])) : undefined,
  );

  constructor(private readonly names: Names) {}

  /** Throws if the disk would take `name` for another task's. */
  claim(name: string): void {
    const other = this.known()?.get(fold(name));
    if (other !== undefined && other !== name && this.names.has(name)) {
      throw optionError(
        `${show(name)} cannot be a task's name: this disk does not tell it from the task ${show(other)}. Number the tasks, and pass the name as their data.`,
      );
    }
    this.known()?.set(fold(name), name);
  }
}
