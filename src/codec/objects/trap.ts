// Stands in a worker for a value that could not be copied, and that no code seemed to use.

import { CaptureError } from '../../common/errors';
import type { Table } from '../table';

export function throwingStandIn(message: string, path: string, isFunction: boolean, table: Table): object {
  const spring = (): never => {
    const error = new CaptureError(message, path);
    // The user's code may catch the error, and go on to give a wrong answer.
    table.onTrap?.(error);
    throw error;
  };
  return new Proxy(isFunction ? class {} : {}, new Proxy({}, { get: () => spring }));
}
