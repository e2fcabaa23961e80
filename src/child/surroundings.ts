// What one call may leave in a worker, and the next must not find.

export class Surroundings {
  private readonly env = { ...process.env };
  private readonly cwd = process.cwd();
  private readonly globalCount = Object.keys(globalThis).length;

  /** A global cannot be taken back: a package that stays loaded may have set it. `carried` of them will be. */
  hasNewGlobals(carried: number): boolean {
    return Object.keys(globalThis).length > this.globalCount + carried;
  }

  restore(): void {
    for (const name of Object.keys(process.env)) if (!(name in this.env)) delete process.env[name];
    for (const [name, value] of Object.entries(this.env)) if (process.env[name] !== value) process.env[name] = value;
    try {
      if (process.cwd() !== this.cwd) process.chdir(this.cwd);
    } catch {
      // The folder is gone, or this is a thread whose caller has moved. The next call starts another worker.
      process.exit();
    }
  }
}

/** Whether items left timers, sockets or requests behind. `expected` is how many pipes the worker has open itself. */
export function hasLeftovers(expected: number): boolean {
  const resources = process.getActiveResourcesInfo();
  const pipes = resources.filter((name) => /^(PipeWrap|TTYWrap|MessagePort)$/.test(name)).length;
  return (
    pipes > expected || resources.some((name) => !/^(PipeWrap|TTYWrap|MessagePort|Immediate|CloseReq)$/.test(name))
  );
}
