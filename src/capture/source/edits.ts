export interface Edit {
  start: number;
  end: number;
  text: string;
}

/** Where the edited text is `by` columns longer than the source, from `column` of `line` on (both from 0). */
export type Shift = [line: number, column: number, by: number];

export function insert(at: number, text: string): Edit {
  return { start: at, end: at, text };
}

/** Applies edits, keeping every line where it was, so that stack traces still point at the user's code. */
export function applyEdits(source: string, edits: Edit[]): { text: string; shifts: Shift[] } {
  const shifts: Shift[] = [];
  let text = '';
  let at = 0;
  for (const edit of edits.toSorted((a, b) => a.start - b.start || a.end - b.end)) {
    const blank = source.slice(edit.start, edit.end).replace(/[^\n]/g, ' ');
    const room = blank.includes('\n') ? blank.indexOf('\n') : blank.length;
    text += source.slice(at, edit.start) + edit.text;
    if (edit.text.length > room) {
      const lines = text.split('\n');
      shifts.push([lines.length - 1, (lines.at(-1) as string).length, edit.text.length - room]);
    }
    text += blank.slice(Math.min(room, edit.text.length));
    at = edit.end;
  }
  return { text: text + source.slice(at), shifts };
}
