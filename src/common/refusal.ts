import { CaptureError, TransferError } from './errors';

const IN_EACH_PROCESS =
  'If each process can have its own, wrap the code that makes it in perProcess(() => …), or make it in `setup` or inside fn. If there must be only one, as with a transaction, use it through inCaller(() => …).';

/** For what is written to, or belongs to one request. Made again in each process, it would lose what the others wrote. */
export const IN_CALLER =
  'Keep it in the caller: const write = inCaller((line) => out.write(line)). Or return the value.';

/** Where a value lies, as its user would write it. */
export interface ValueLocation {
  /** Set when the path starts at a function's variable, not at the value being copied. */
  variable?: string;
  usedBy?: string;
  /** Gives the file and the line at which the variable is used. */
  where?(): string | undefined;
  steps: PropertyKey[];
  /** Set when the path ends at something that holds the value, in a way that only a package's code knows. */
  inside?: string;
}

const MOST_STEPS = 12;

/** Why a value cannot be copied. It becomes a public error at the boundary. */
export class Refusal {
  /** Filled in by the encoder that met it. */
  spot: ValueLocation | undefined;

  constructor(
    readonly what: string,
    readonly wayOut?: string,
    readonly cause?: unknown,
  ) {}

  /** For a value that was encoded as part of a list: drops its position from the path, and gives it. */
  shift(): number {
    return this.spot && this.spot.variable === undefined ? Number(this.spot.steps.shift() ?? 0) : 0;
  }

  path(root: string): string {
    const { variable = root, steps = [] } = this.spot ?? {};
    const shown = steps.length > MOST_STEPS ? [...steps.slice(0, 6), '…', ...steps.slice(-3)] : steps;
    return shown.reduce<string>((path, step) => path + spell(step), variable);
  }

  toCaptureError(root: string): CaptureError {
    const path = this.path(root);
    const inside = this.spot?.inside;
    const subject = path === root ? root : `${root} uses \`${path}\`${this.through()},`;
    const said = inside
      ? `${subject}${path === root ? '' : ' which'} cannot be copied to another process: inside ${inside}, it holds ${this.what}`
      : `${subject}${path === root ? ' is' : ''} ${this.what}, which cannot be copied to another process`;
    return new CaptureError(
      `${said}.\n${((!inside || this.wayOut?.includes(IN_CALLER)) && this.wayOut) || IN_EACH_PROCESS}`,
      path,
      this.options(),
    );
  }

  toTransferError(root: string, index: number): TransferError {
    const path = this.path(root);
    const inside = this.spot?.inside;
    const whose = root === 'item' ? `Item ${index}` : index < 0 ? `The ${root}` : `The ${root} of item ${index}`;
    const ofItem = root === 'item' ? ', or make it with perProcess(() => …)' : '';
    const wayOut = (!inside && this.wayOut) || `Send plain data in its place, such as a path or an id${ofItem}.`;
    const verb = inside ? `holds, inside ${inside},` : 'is';
    const message = `${whose} cannot be copied: \`${path}\`${this.through()} ${verb} ${this.what}.\n${wayOut}`;
    return new TransferError(message, index, path, this.options());
  }

  private through(): string {
    const notes = [this.spot?.usedBy && `in ${this.spot.usedBy}`, this.spot?.where?.()].filter(Boolean);
    return notes.length > 0 ? ` (${notes.join(', ')})` : '';
  }

  private options(): ErrorOptions | undefined {
    return this.cause === undefined ? undefined : { cause: this.cause };
  }
}

export function spell(step: PropertyKey): string {
  if (typeof step !== 'string') return `[${String(step)}]`;
  if (/^(\d+|…)$/.test(step)) return `[${step}]`;
  return /^#?[A-Za-z_$][\w$]*$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`;
}
