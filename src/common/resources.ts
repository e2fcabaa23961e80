// What keeps the process alive. A forked worker still lists the caller's requests, which never end there.

let inherited: string[] = [];

export function activeResources(): string[] {
  const others = [...inherited];
  return process.getActiveResourcesInfo().filter((name) => {
    const at = others.indexOf(name);
    return at < 0 || others.splice(at, 1).length === 0;
  });
}

/** Those that are active now no longer count. */
export function disownResources(): void {
  inherited = process.getActiveResourcesInfo();
}
