import { builtin } from './lazy';

/** On while forkoff itself asks about a descriptor, which a worker's guard must let pass. */
export const probe = { isOn: false };

/** `file` covers folders too. Nothing for a number that is not open. */
export function kindOfDescriptor(number: number): 'file' | 'device' | 'other' | undefined {
  probe.isOn = true;
  try {
    const stats = builtin('fs').fstatSync(number);
    return stats.isFile() || stats.isDirectory()
      ? 'file'
      : stats.isCharacterDevice() || stats.isBlockDevice()
        ? 'device'
        : 'other';
  } catch {
    return undefined;
  } finally {
    probe.isOn = false;
  }
}
