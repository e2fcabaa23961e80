import { builtin } from './lazy';

/** A value as it would be written in code, kept short. */
export function show(value: unknown): string {
  return builtin('util').inspect(value, {
    depth: 1,
    breakLength: Number.POSITIVE_INFINITY,
    maxStringLength: 60,
    maxArrayLength: 5,
  });
}

/** Makes text safe for a terminal: control and direction codes become visible escapes. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu,
    (code) => `\\u${code.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function duration(ms: number): string {
  const seconds = Math.round(ms / 1000);
  if (ms < 9950) return `${(ms / 1000).toFixed(1)}s`;
  if (seconds < 60) return `${seconds}s`;
  const pair = (large: number, unit: string, small: number, smallUnit: string): string =>
    `${Math.floor(large)}${unit}${String(Math.floor(small)).padStart(2, '0')}${smallUnit}`;
  return seconds < 3600
    ? pair(seconds / 60, 'm', seconds % 60, 's')
    : pair(seconds / 3600, 'h', (seconds / 60) % 60, 'm');
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, at) => at);
  for (const [i, letter] of [...a].entries()) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++)
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + (letter === b[j] ? 0 : 1)));
    row = next;
  }
  return row[b.length];
}

/** The name that `word` is most likely a slip for, if any. Two letters that have changed places are two edits. */
export function nearest(word: string, known: readonly string[]): string | undefined {
  const given = word.slice(0, 40).toLowerCase();
  const score = (name: string): number => editDistance(given, name.toLowerCase());
  const isNear = (name: string): boolean =>
    score(name) <= Math.max(given.length > 4 ? 2 : 1, given.length / 3) ||
    (given.length > 3 && (name.toLowerCase().startsWith(given) || given.includes(name.toLowerCase())));
  return known.filter(isNear).sort((a, b) => score(a) - score(b))[0];
}
