import { CaptureError, TransferError } from '../common/errors';

const IN_SETUP = 'Make it in each process instead: forkoff(items, fn, { setup: () => … }), or inside fn.';

/** Why a value cannot be copied. It gathers the path as it unwinds, and becomes a public error at the boundary. */
export class Refusal {
  readonly steps: PropertyKey[] = [];
  /** Set when the path starts at a function's variable, not at the value being copied. */
  variable: string | undefined;
  usedBy: string | undefined;

  constructor(
    readonly what: string,
    readonly wayOut?: string,
    readonly cause?: unknown,
  ) {}

  path(root: string): string {
    return this.steps.reduce<string>((path, step) => path + spell(step), this.variable ?? root);
  }

  toCaptureError(root: string): CaptureError {
    const path = this.path(root);
    const subject = path === root ? `${root} is` : `${root} uses \`${path}\`${this.through()},`;
    const message = `${subject} ${this.what}, which cannot be copied to another process.\n${this.wayOut ?? IN_SETUP}`;
    return new CaptureError(message, path, this.options());
  }

  toTransferError(root: string, index: number): TransferError {
    const path = this.path(root);
    const whose = root === 'item' ? `Item ${index}` : `The ${root} of item ${index}`;
    const wayOut = this.wayOut ?? 'Send plain data in its place, such as a path or an id.';
    const message = `${whose} cannot be copied: \`${path}\`${this.through()} is ${this.what}.\n${wayOut}`;
    return new TransferError(message, index, path, this.options());
  }

  private through(): string {
    return this.usedBy ? ` (in ${this.usedBy})` : '';
  }

  private options(): ErrorOptions | undefined {
    return this.cause === undefined ? undefined : { cause: this.cause };
  }
}

function spell(step: PropertyKey): string {
  if (typeof step !== 'string') return `[${String(step)}]`;
  if (/^\d+$/.test(step)) return `[${step}]`;
  return /^#?[A-Za-z_$][\w$]*$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`;
}

/** Notes that `error`, if it is a refusal, arose under `step`. */
export function under(step: PropertyKey, error: unknown): unknown {
  if (error instanceof Refusal && error.variable === undefined) error.steps.unshift(step);
  return error;
}
