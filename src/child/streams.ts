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
