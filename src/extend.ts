import { extendPrototypes } from './iterable/extend';

export type { Forkable } from './iterable/extend';

extendPrototypes();
