import type { ThreadData } from '../wire/settings';

/** Has `prepare` see one of the standard streams when it is first used: opening them costs a start several ms. */
export function onFirstUse<Name extends 'stdin' | 'stdout' | 'stderr'>(
  name: Name,
  prepare: (stream: NodeJS.Process[Name]) => void,
): void {
  const { get: open, value } = Object.getOwnPropertyDescriptor(process, name) as PropertyDescriptor;
  let stream: NodeJS.Process[Name] | undefined;
  const get = (): NodeJS.Process[Name] => {
    if (stream) return stream;
    stream = (open?.call(process) ?? value) as NodeJS.Process[Name];
    prepare(stream);
    return stream;
  };
  Object.defineProperty(process, name, { get, configurable: true, enumerable: true });
}

/** A thread's streams are plain ones, so colours and widths would differ from the caller's. */
export function showTerminals(terminals: ThreadData['terminals']): void {
  for (const [at, size] of terminals.entries()) {
    if (!size) continue;
    const { prototype } = process.getBuiltinModule('node:tty').WriteStream;
    const { getColorDepth, hasColors, getWindowSize, cursorTo, moveCursor, clearLine, clearScreenDown } = prototype;
    const methods = { getColorDepth, hasColors, getWindowSize, cursorTo, moveCursor, clearLine, clearScreenDown };
    Object.assign(at === 0 ? process.stdout : process.stderr, size, methods, { isTTY: true });
  }
}
