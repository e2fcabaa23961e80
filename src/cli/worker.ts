export async function runWorkerCommand(_: string[]): Promise<number> {
  return 0;
}
