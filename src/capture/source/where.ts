// A place in the user's code, as a message names it.

import { holdingInspector } from '../../inspect/session';
import type { SourcePosition } from '../compile/stacks';
import { urlOf } from '../inspect/scripts';
import { originalOf } from './source-maps';

/** The line and the column of an offset in a text, from 0. */
export function positionIn(text: string, offset: number): [line: number, column: number] {
  const before = text.slice(0, offset);
  return [before.split('\n').length - 1, offset - before.lastIndexOf('\n') - 1];
}

/** Such as `export.mjs:12`, for a position in the function that starts at `start`. A source map is followed. */
export function whereIs(start: SourcePosition, [lines, columns]: [number, number]): string | undefined {
  const [line, column] = [start.line + lines, lines > 0 ? columns : start.column + columns];
  const [url, at] = holdingInspector(() => {
    const compiled = urlOf(start.url);
    return (compiled && originalOf(compiled, line, column)) || ([compiled, line] as const);
  });
  return url ? `${url.split(/[\\/]/).at(-1)}:${at + 1}` : undefined;
}
