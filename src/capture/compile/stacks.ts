// Points a worker's stack trace at the user's source: undoes forkoff's edits, and follows source maps.
//
// A function of a script that has a source map takes the places in its source along, so that a stack which is logged in
// the worker is right too. Any other has its lines where they were, and the caller mends the columns.

import { cached, upsert } from '../../common/lazy';
import { UNNAMED_SCRIPT, urlOf } from '../inspect/scripts';
import type { Shift } from '../source/edits';
import { originalOf, sourceMapOf } from '../source/source-maps';

export interface SourcePosition {
  url: string;
  line: number;
  column: number;
}

/** For each place that a frame may name: its line and column as compiled, then the number of its file, its line and column. */
export interface Origins {
  files: string[];
  places: [line: number, column: number, file: number, line: number, column: number][];
}

const FRAME = /^(\s+at (?:.*? \(|async )?)(.+):(\d+):(\d+)(\)?)$/gm;

/** By `url:line`, then by the column where a function's part of that line starts. */
const edited = new Map<string, Map<number, { end: number; shifts: Shift[] }>>();
/** In a worker: by `url:line`, then by column. */
const origins = new Map<string, Map<number, string>>();
const known = new Map<string, Origins>();

function unshifted(shifts: Shift[], start: number, column: number): number {
  return shifts.reduce((at, [, from, by]) => (start + from <= column ? at - by : at), column);
}

/** `text` is a function's source after the edits that `shifts` undo. Gives what a worker needs for it, if anything. */
export function noteShifts(place: SourcePosition, text: string, shifts: Shift[]): Origins | undefined {
  const { url, line, column } = place;
  const lines = text.split('\n');
  const shiftsIn = (row: number): Shift[] => shifts.filter(([each]) => each === row);
  if (sourceMapOf(url))
    return cached(known, `${url}:${line}:${column} ${text}`, () => originsOf(place, lines, shiftsIn));
  for (const at of new Set([0, ...shifts.map(([row]) => row)])) {
    const start = at === 0 ? column : 0;
    cached(edited, `${url}:${line + at}`, () => new Map()).set(start, {
      end: start + lines[at].length,
      shifts: shiftsIn(at),
    });
  }
  return undefined;
}

function originsOf(
  { url, line, column }: SourcePosition,
  lines: string[],
  shiftsIn: (row: number) => Shift[],
): Origins {
  const found: Origins = { files: [], places: [] };
  for (const [row, text] of lines.entries()) {
    const [start, shifts] = [row === 0 ? column : 0, shiftsIn(row)];
    for (const { index } of text.matchAll(/[\w$#]+|[([=]/g)) {
      const [file, ...place] = originalOf(url, line + row, unshifted(shifts, start, start + index)) ?? [];
      if (file === undefined || `${place}` === `${found.places.at(-1)?.slice(3)}`) continue;
      if (!found.files.includes(file)) found.files.push(file);
      found.places.push([line + row, start + index, found.files.indexOf(file), ...(place as [number, number])]);
    }
  }
  return found;
}

/** In a worker: from now on, stack traces give these places. */
export function useOrigins(url: string, { files, places }: Origins): void {
  if (origins.size === 0) hookStackTraces();
  for (const [line, column, file, originalLine, originalColumn] of places)
    upsert(origins, `${url}:${line}`, () => new Map()).set(
      column,
      `${files[file]}:${originalLine + 1}:${originalColumn + 1}`,
    );
}

function hookStackTraces(): void {
  const format = Error.prepareStackTrace ?? ((error, sites) => [error, ...sites].join('\n    at '));
  const toOrigin = (frame: string, head: string, url: string, row: number, at: number, tail: string): string => {
    const places = origins.get(`${url}:${row - 1}`);
    const column = [...(places?.keys() ?? [])].reduce((best, each) => (each < at && each > best ? each : best), -1);
    return column < 0 ? frame : `${head}${places?.get(column)}${tail}`;
  };
  // A nested call takes a hook of any other name for a tool's.
  Error.prepareStackTrace = function ErrorPrepareStackTrace(error, sites): unknown {
    const stack = format(error, sites);
    return typeof stack === 'string' ? stack.replace(FRAME, toOrigin) : stack;
  };
}

function unshift(url: string, line: number, column: number): number {
  const parts = [...(edited.get(`${url}:${line}`) ?? [])].sort(([a], [b]) => a - b);
  const [start, part] = parts.findLast(([from, { end }]) => from <= column && column < end) ?? [0];
  return unshifted(part?.shifts ?? [], start, column);
}

/** In the caller, for a stack that has come from a worker. */
export function mapStack(stack: string): string {
  return stack.replace(FRAME, (frame, head, given, row, at, tail) => {
    if (given.startsWith('node:')) return frame;
    if (!given.startsWith(UNNAMED_SCRIPT))
      return `${head}${given}:${row}:${unshift(given, row - 1, at - 1) + 1}${tail}`;
    const url = urlOf(given) || given;
    const [file, line, column] = originalOf(url, row - 1, at - 1) ?? [url, row - 1, at - 1];
    return `${head}${file}:${line + 1}:${column + 1}${tail}`;
  });
}
