// In the caller: an outer variable as an object with one property, `v`, which is how a worker's log has it.

import type { CellPlace } from '../../capture/closure/sharing';
import { type Handle, variableOf } from '../../capture/inspect/variable';
import { once } from '../../common/lazy';
import { holdingInspector } from '../../inspect/session';

export const variableNames = new WeakMap<object, string>();

export function variableAsObject({ fn, level, name }: CellPlace, others: object[], refusal: () => Error): object {
  // It takes the debugger, so it waits for a write.
  const handle = once((): Handle => {
    const found = holdingInspector(() => variableOf(fn, level, name, others));
    if (typeof found !== 'object') throw refusal();
    return found;
  });
  const object = new Proxy(
    { v: undefined },
    {
      get: (_, key) => (key === 'v' ? handle().get() : undefined),
      getOwnPropertyDescriptor: () => ({ value: handle().get(), writable: true, enumerable: true, configurable: true }),
      set(_, __, value) {
        handle().set(value);
        return true;
      },
    },
  );
  variableNames.set(object, name);
  return object;
}
