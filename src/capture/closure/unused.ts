// Only the members that are used must be able to cross. One that no code names is left out, and the worker gets a
// trap in its place, in case it is reached after all by a computed name or a spread.

import { isBuiltin } from '../../codec/externals';
import { keyOf, linksOf, type ValuePath } from '../../codec/value-path';
import type { Workarounds } from '../../codec/workarounds';
import { upsert } from '../../common/lazy';
import { isObject, isProxy, sourceOf, wordsIn } from '../../common/values';
import { chainFrom, constructorOf, methodsOf } from '../../objects/prototypes';
import { privateFacts } from '../classes/access';

/** Past this many, the value is refused: each costs another try. */
const MOST_LEFT_OUT = 64;

/** The sources of the members of `holder`, by name. */
function* membersOf(holder: object): Iterable<[name: string, source: string]> {
  const chain = chainFrom(holder).filter((each) => !isBuiltin(each));
  for (const object of chain) {
    for (const [key, fn] of Array.isArray(object) || ArrayBuffer.isView(object) ? [] : methodsOf(object))
      if (key !== 'constructor') yield [typeof key === 'string' ? key : '', sourceOf(fn)];
    for (const { key, source } of privateFacts(constructorOf(object) ?? object)?.members ?? [])
      if (key[0] === '#') yield [key, source];
  }
}

/** The words of `sources`, and of the members of `holders` that those words lead to. */
function wordsInUse(sources: string[], holders: object[]): Set<string> {
  // The language calls the last few by itself, and those with a symbol for a name.
  const words = new Set([...sources.flatMap(wordsIn), '', 'toString', 'toJSON', 'valueOf', 'then']);
  const members = new Map<string, string[]>();
  for (const holder of holders)
    for (const [name, source] of membersOf(holder)) upsert(members, name, () => []).push(source);
  for (const word of words)
    for (const source of members.get(word) ?? []) for (const each of wordsIn(source)) words.add(each);
  return words;
}

/** `sources` are those of the user's functions that are called by a variable's name. Gives the link to leave out. */
export function unusedLink(
  valuePath: ValuePath | undefined,
  sources: string[],
  workarounds: Workarounds,
  list: object[] | undefined,
): ValuePath | undefined {
  const all = linksOf(valuePath);
  const start = all.findIndex(({ variableStep, up }) => variableStep || (list && up?.value === list));
  const end = all.findIndex(({ variableStep }) => variableStep?.inside);
  if (start < 0 || workarounds.leftOut.size >= MOST_LEFT_OUT) return undefined;
  // A package's methods fail alike, and each would cost a try.
  const links = all.slice(start, end < 0 ? undefined : Math.max(start, end - 1));
  const holders = links.map(({ value }) => value).filter((value) => isObject(value) && !isProxy(value)) as object[];
  const words = wordsInUse(sources, holders);
  return links.find((link) => {
    if (workarounds.leftOut.has(link.value) || (list && link.up?.value === list)) return false;
    if (link.variableStep) return link.variableStep.via?.().every((name) => !words.has(name)) === true;
    const [holder, key] = [link.up?.value as object, keyOf(link)];
    const isMember =
      typeof key === 'string' &&
      !/^(\d+|__proto__|prototype|constructor)$/.test(key) &&
      (key[0] === '#' || Object.hasOwn(holder, key));
    return isMember && !words.has(key) && !isHandedOver(link);
  });
}

/** Plain data that is passed on whole, such as options, is most likely read by code that is not in sight. */
function isHandedOver({ up }: ValuePath): boolean {
  const holder = up?.value as object;
  return up?.variableStep?.isPassedOn === true && Object.getPrototypeOf(holder) === Object.prototype;
}
