import type { Pattern } from 'acorn';
import { keyName } from '../../syntax/nodes';

/** What destructuring reads: each member, or `null` for all of them, with what is read of that in turn. */
export type Reading = [key: string | null, inner?: Reading][];

export function readingOf(pattern: Pattern | null | undefined): Reading | undefined {
  if (pattern?.type === 'AssignmentPattern') return readingOf(pattern.left);
  const part = (key: string | null, inner: Reading | undefined): Reading[number] => (inner ? [key, inner] : [key]);
  if (pattern?.type === 'ObjectPattern')
    return pattern.properties.map((each) =>
      each.type === 'Property' ? part(keyName(each.key, each.computed) ?? null, readingOf(each.value)) : [null],
    );
  if (pattern?.type !== 'ArrayPattern') return undefined;
  return [
    [null],
    ...pattern.elements.flatMap((each, at): Reading => (readingOf(each) ? [part(String(at), readingOf(each))] : [])),
  ];
}
