// The progress bar, on stderr.

import { now, type Timer, timers } from '../common/clock';
import { print } from '../common/print';
import { duration } from '../common/text';
import type { Progress } from '../schedule/stop-rules';

const REDRAW_MS = 100;
const LINE_MS = 5000;
const CLEAR = '\r\x1b[J';

export interface BarStyle {
  width?: number;
  char?: string;
  /** How long to stay out of sight. */
  delayMs?: number;
}

export function isTerminal(): boolean {
  return process.stderr.isTTY === true && process.env.TERM !== 'dumb';
}

export function barText({ done, failed, total }: Progress, ms: number, columns: number, style: BarStyle): string {
  const rate = ms > 0 ? (done * 1000) / ms : 0;
  const facts = [total === undefined ? `${done}` : `${done}/${total}`];
  if (failed > 0) facts.push(`${failed} failed`);
  facts.push(`${rate < 10 ? rate.toFixed(1) : Math.round(rate)}/s`);
  const isEstimable = total !== undefined && done > 0 && done < total;
  facts.push(isEstimable ? `${duration(((total - done) / done) * ms)} left` : duration(ms));
  const text = facts.join('  ');
  // The last column stays free: writing there wraps the line on some terminals.
  const width = Math.min(style.width ?? 30, columns - text.length - 4);
  if (total === undefined || width < 1) return text.slice(0, Math.max(0, columns - 1));
  const filled = total === 0 ? width : Math.floor((width * done) / total);
  return `[${(style.char ?? '#').repeat(filled)}${'-'.repeat(width - filled)}] ${text}`;
}

/** On a terminal, one line that is redrawn. Elsewhere, a plain line now and then. */
export class Bar {
  private readonly since = now();
  private readonly onTerminal = isTerminal();
  private readonly timer: Timer;
  private isShown = false;
  /** Whether the cursor stands after text that has no line end yet, which the bar must not overwrite. */
  private isMidLine = false;
  private isClosed = false;

  constructor(
    private readonly progress: Progress,
    private readonly style: BarStyle = {},
  ) {
    this.timer = timers.setInterval(() => this.draw(), this.onTerminal ? REDRAW_MS : LINE_MS).unref();
    if (this.onTerminal) this.draw();
  }

  private draw(): void {
    const ms = now() - this.since;
    if (ms < (this.style.delayMs ?? 0) || this.isMidLine) return;
    const text = barText(this.progress, ms, (this.onTerminal && process.stderr.columns) || 80, this.style);
    // The cursor goes back to the start, so that a line which a resize has wrapped is still cleared whole.
    print(2, this.onTerminal ? `${CLEAR}${text}\r` : `${text}\n`);
    this.isShown = true;
  }

  /** Prints above the bar. */
  print(descriptor: number, text: Uint8Array | string): void {
    const sharesScreen =
      this.onTerminal && !this.isClosed && (descriptor === 2 || process.stdout.isTTY) && text.length > 0;
    if (sharesScreen && this.isShown && !this.isMidLine) print(2, CLEAR);
    print(descriptor, text);
    if (!sharesScreen) return;
    this.isMidLine = text.at(-1) !== 10 && text.at(-1) !== '\n';
    if (this.isShown) this.draw();
  }

  close(): void {
    if (this.isClosed) return;
    timers.clearTimeout(this.timer);
    if (this.isMidLine && this.isShown) print(2, '\n');
    this.isMidLine = false;
    this.draw();
    if (this.onTerminal && this.isShown) print(2, '\n');
    this.isClosed = true;
  }
}
