// Tells a global that a script sets from one that it only names, as a test file does its runner's `expect`.

export type GlobalUse = 'set' | 'named' | undefined;

const GLOBAL = '\\b(?:global|globalThis|window|self)\\b';
const ASSIGNED = '\\s*[?|]{0,2}=(?![=>])';
/** As in `Object.assign(globalThis, { … })`. */
const LISTS = new RegExp(`${GLOBAL}\\s*,\\s*\\{[^]*?\\}\\s*\\)`, 'g');

/** `key` is one word. */
export function setsGlobal(source: string, key: string): boolean {
  const word = `(?<![\\w$])${key.replaceAll('$', '\\$')}(?![\\w$])`;
  const has = (pattern: string, text = source): boolean => new RegExp(pattern, 'm').test(text);
  return (
    has(`(^|;)[ \\t]*${word}${ASSIGNED}`) ||
    // The holder may be an alias.
    (has(GLOBAL) && has(`\\.${word}${ASSIGNED}`)) ||
    has(`${GLOBAL}\\s*[[,]\\s*['"\`]${word}['"\`]`) ||
    (source.match(LISTS) ?? []).some((list) => has(word, list))
  );
}
