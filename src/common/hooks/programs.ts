import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { builtin } from '../lazy';

interface Spawnable extends ChildProcess {
  spawn?(options: SpawnOptions): unknown;
}

/** Tells of each program that is started and not waited for, unless it is `detached`. */
export function watchPrograms(onStart: (program: ChildProcess) => void): void {
  builtin('diagnostics_channel').subscribe('child_process', (message) => {
    const program = (message as { process: Spawnable }).process;
    // The channel tells of the object before it has a process.
    const { spawn } = program;
    program.spawn = (options) => {
      delete program.spawn;
      const result = spawn?.call(program, options);
      if (program.pid !== undefined && !options.detached) onStart(program);
      return result;
    };
  });
}
