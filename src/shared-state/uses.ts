// Whether the text of one side's functions shows a use of a place that has changed.

import type { Difference } from '../objects/compare';
import { PRIVATE, PROPERTY } from '../objects/contents';
import { WriteAnalysis } from '../writes/syntax/analysis';
import type { Reach } from './reach';

const anyOf = (names: Iterable<string>): string =>
  `(?<![\\w$])(?:${[...names].map((name) => name.replace(/\W/g, '\\$&')).join('|') || '$^'})(?![\\w$])`;

/** Matches a call of a function from `inCaller`, with its arguments if they have no call in them. */
export function callsOf({ callerNames }: Reach): RegExp {
  return new RegExp(`${anyOf(callerNames)}\\(([^()]*)`, 'g');
}

/** An object that is only handed to such a function is used there, and not here. */
export function textOf(reach: Reach): string {
  return reach.sources
    .join('\n')
    .replace(callsOf(reach), (call) => call.replace(/(?<=[(,]\s*)[\w$]+(?=\s*(,|$))/g, ''));
}

export function namesMember(text: string, { key }: Difference): boolean {
  return (
    typeof key === 'string' && new RegExp(`\\.${anyOf([key])}|[{,]\\s*${anyOf([key])}[^{}()]*\\}\\s*=[^=>]`).test(text)
  );
}

/** `names` are those that the object goes by in `text`. */
export function usesPlace(text: string, object: object, names: Set<string>, change: Difference): boolean {
  const isMember = (change.kind === PROPERTY && !Array.isArray(object)) || change.kind === PRIVATE;
  if (!isMember) return new RegExp(anyOf(names)).test(text);
  // The whole object is passed on, or read by a computed name.
  const isUsedWhole = new RegExp(`(?<!\\}\\s*=\\s*)${anyOf(names)}(?!\\??\\.)`).test(text);
  return isUsedWhole || namesMember(text, change);
}

export function isMemo({ sources }: Reach, names: Set<string>): boolean {
  return sources.some((source) => new WriteAnalysis(source, false).notes.memos.some((name) => names.has(name)));
}
