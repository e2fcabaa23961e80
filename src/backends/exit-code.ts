import type { Program } from './types';

const lastSetters = new WeakMap<Program, number>();

/** An item has set `process.exitCode`. As in a loop, the last item to do so wins, whichever ends first. */
export function takeExitCode(program: Program, index: number, code: number): void {
  if (index < (lastSetters.get(program) ?? 0)) return;
  lastSetters.set(program, index);
  process.exitCode = code;
}
