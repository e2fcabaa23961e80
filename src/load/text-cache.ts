// What a function's text says does not change, so it is kept for later runs of the same program.
import { CacheEntry } from './cache';

const { statSync } = process.getBuiltinModule('fs');
const { parse, stringify } = JSON;

const MOST_CHARACTERS = 8_000_000;

interface Store {
  entry: CacheEntry;
  /** By kind and text, the answer as JSON. The latest come last. */
  answers: Map<string, string>;
  hasGrown: boolean;
}

let store: Store | null | undefined;

function open(): Store | null {
  try {
    // These tell this build of forkoff from any other.
    const { ino, size, ctimeMs } = statSync(__filename);
    const program = `${__filename} ${process.argv[1]} ${require.main?.filename}`;
    const entry = CacheEntry.of('texts', program, Buffer.from(`${ino} ${size} ${ctimeMs}\n`));
    return entry ? { entry, answers: new Map(parse(entry.read()?.toString() ?? '[]')), hasGrown: false } : null;
  } catch {
    return null;
  }
}

/** `make` must give plain JSON data, and depend on nothing but `text`. */
export function cachedOnDisk<T>(kind: string, text: string, make: () => T): T {
  if (store === undefined) store = open();
  const key = `${kind} ${text}`;
  const known = store?.answers.get(key);
  if (known !== undefined) return parse(known);
  const made = make();
  // A server may meet new texts without end.
  if (store && store.answers.size < 20_000) {
    store.answers.set(key, stringify(made));
    store.hasGrown = true;
  }
  return made;
}

let saves = 0;

export function saveTexts(): void {
  if (!store?.hasGrown || saves++ > 10) return;
  store.hasGrown = false;
  let room = MOST_CHARACTERS;
  const kept = [...store.answers].reverse().filter(([key, answer]) => {
    room -= key.length + answer.length;
    return room > 0;
  });
  store.entry.write(() => [Buffer.from(stringify(kept.reverse()))]);
}
