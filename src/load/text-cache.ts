// What a function's text says does not change, so it is kept for later runs of the same program.
//
// An entry holds its JSON twice, as the code cache's do: damage must not pass for an answer.
import { readBytes, replaceBytes } from './bytes';
import { cacheFolder } from './cache-folder';

const { statSync } = process.getBuiltinModule('fs');
const { join } = process.getBuiltinModule('path');
const { parse, stringify } = JSON;

const MOST_CHARACTERS = 8_000_000;

interface Store {
  path: string;
  /** Tells this build of forkoff from any other. */
  build: string;
  /** By kind and text, the answer as JSON. The latest come last. */
  answers: Map<string, string>;
  hasGrown: boolean;
}

let store: Store | null | undefined;

function open(): Store | null {
  const folder = cacheFolder();
  if (!folder) return null;
  const program = `${__filename} ${process.argv[1]} ${require.main?.filename}`;
  let hash = 0;
  for (let at = 0; at < program.length; at++) hash = (Math.imul(hash, 31) + program.charCodeAt(at)) >>> 0;
  const opened: Store = { path: join(folder, `texts-${hash}`), build: '', answers: new Map(), hasGrown: false };
  try {
    const { ino, size, ctimeMs } = statSync(__filename);
    opened.build = `${ino} ${size} ${ctimeMs}`;
    const bytes = readBytes(opened.path);
    const half = bytes.subarray(0, bytes.length / 2);
    const [build, answers] = half.equals(bytes.subarray(half.length)) ? parse(half.toString()) : [];
    if (build === opened.build) opened.answers = new Map(answers);
  } catch {
    // It starts empty.
  }
  return opened;
}

/** `make` must give plain JSON data, and depend on nothing but `text`. */
export function keptFor<T>(kind: string, text: string, make: () => T): T {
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
  try {
    const bytes = Buffer.from(stringify([store.build, kept.reverse()]));
    replaceBytes(store.path, Buffer.concat([bytes, bytes]));
  } catch {
    // The next run reads the texts again.
  }
}
