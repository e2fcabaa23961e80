// Keeps track of where rewritten calls and members stood, so that a stack trace gives the source's own columns.

import type { Rewritten } from '../../capture/compile/units';

const MARK = /\/\*\$\$@(\d+)\*\//g;

export function positionMark(position: number): string {
  return `/*$$@${position}*/`;
}

/** Takes the marks out of `marked`, which was printed from `source`. */
export function withoutMarks(marked: string, source: string): Pick<Rewritten, 'text' | 'columns'> {
  const columns: Rewritten['columns'] = [];
  const lines = marked.split('\n').map((line, row) => {
    let removed = 0;
    return line.replace(MARK, (mark, position, at) => {
      columns.push([row, at - removed, position - source.lastIndexOf('\n', position - 1) - 1]);
      removed += mark.length;
      return '';
    });
  });
  return { text: lines.join('\n'), columns };
}
