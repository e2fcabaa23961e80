// The runtime's values that no global and no module leads to. The other side makes the same samples.

import { callSites } from '../../../common/call-sites';
import { timers } from '../../../common/clock';
import { builtin, once } from '../../../common/lazy';
import { type Bag, noop } from '../../../common/values';
import { boundParts } from '../../../inspect/internals';

const { getPrototypeOf } = Object;

export const hidden = once(() => ({
  AsyncFunction: getPrototypeOf(async () => {}),
  GeneratorFunction: getPrototypeOf(function* () {}),
  AsyncGeneratorFunction: getPrototypeOf(async function* () {}),
  Generator: getPrototypeOf(function* () {}).prototype,
  AsyncGenerator: getPrototypeOf(async function* () {}).prototype,
  Iterator: getPrototypeOf(getPrototypeOf([].values())),
  TypedArray: getPrototypeOf(Uint8Array),
}));

type Iterators = { Iterator?: { from(source: object): { drop(count: number): object } } };

/** Those that few programs hold, and that take longer to make. */
export const rarelyHeld = once((): Bag => {
  const wrapper = (globalThis as Iterators).Iterator?.from({ next: noop });
  const segments = new Intl.Segmenter().segment('');
  const timer = timers.setTimeout(noop, 1);
  timers.clearTimeout(timer);
  const samples = {
    ArrayIterator: [].values(),
    MapIterator: new Map().values(),
    SetIterator: new Set().values(),
    StringIterator: ''[Symbol.iterator](),
    RegExpStringIterator: ''.matchAll(/./g),
    IteratorWrapper: wrapper,
    IteratorHelper: wrapper?.drop(0),
    Segments: segments,
    SegmentIterator: segments[Symbol.iterator](),
    CallSite: callSites()[0],
    Timeout: timer,
  };
  const prototypes = Object.entries(samples).map(([name, sample]) => [name, sample && getPrototypeOf(sample)]);
  const [listener] = new (builtin('events'))().once('sample', noop).rawListeners('sample');
  return { ...Object.fromEntries(prototypes), onceWrapper: boundParts(listener)?.[0] };
});
