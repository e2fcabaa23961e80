// Reads a task file as people and their editors save it.
import { builtin } from '../common/lazy';
import { printable } from '../common/text';

function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Text has no NUL, so one beside the first letter shows UTF-16 without a mark.
  if (bytes.length % 2 === 0 && (bytes[0] === 0) !== (bytes[1] === 0)) return bytes[0] === 0 ? 'utf-16be' : 'utf-16le';
  return 'utf-8';
}

function decode(bytes: Buffer, name: string): string {
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text;
  } catch {
    // Refused below: a guess at a code page could change the text silently.
  }
  throw new TypeError(
    `Task ${name} is not UTF-8 or UTF-16 text. Save it as UTF-8, or read its bytes with fs.readFile.`,
  );
}

function couldGoOn(prefix: string): boolean {
  try {
    JSON.parse(prefix);
    return true;
  } catch (error) {
    const { message } = error as Error;
    return (
      message.startsWith('Unexpected end') || Number(/in JSON at position (\d+)/.exec(message)?.[1]) >= prefix.length
    );
  }
}

/** V8 does not give a position for every fault, so this finds the longest start that could still be JSON. */
function faultIn(text: string): string {
  let [good, bad] = [0, text.length + 1];
  while (bad - good > 1) {
    const middle = (good + bad) >>> 1;
    if (couldGoOn(text.slice(0, middle))) good = middle;
    else bad = middle;
  }
  const lines = text.slice(0, good).split(/\r\n?|\n/);
  const found = good < text.length ? `unexpected ${printable(JSON.stringify(text[good]))}` : 'unexpected end';
  return `${found} at line ${lines.length}, column ${(lines.at(-1) as string).length + 1} (position ${good})`;
}

/**
 * A task file's JSON; its text, if it is not JSON; or `undefined`, if it is blank.
 * Throws if the name ends in `.json` and the JSON is broken.
 */
export function readTask<T = unknown>(path: string): T {
  const name = printable(builtin('path').basename(path));
  const text = decode(builtin('fs').readFileSync(path), name);
  const mustBeJson = /\.json$/i.test(path);
  if (text.trim() === '') return undefined as T;
  try {
    const value = JSON.parse(text);
    // A long id, or a version such as 1.10, would lose digits as a number.
    return !mustBeJson && typeof value === 'number' && String(value) !== text.trim() ? (text as T) : value;
  } catch (cause) {
    if (!mustBeJson) return text as T;
    throw new SyntaxError(`Task ${name} holds broken JSON: ${faultIn(text)}. Mend the file, then run with --retry.`, {
      cause,
    });
  }
}
