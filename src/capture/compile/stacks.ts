// Points a worker's stack trace at the user's source: undoes forkoff's edits, then follows source maps.
import type { SourceMap } from 'node:module';
import { builtin, cached } from '../../common/lazy';
import { fileOf } from '../../common/urls';
import { listedScript, listScripts, UNNAMED_SCRIPT } from '../inspect/scripts';
import type { Shift } from '../source/edits';

export interface SourcePosition {
  url: string;
  line: number;
  column: number;
}

/** By `url:line`, then by the column where a function's part of that line starts. */
const edited = new Map<string, Map<number, { end: number; shifts: Shift[] }>>();
const maps = new Map<string, { map: SourceMap | undefined }>();

export function noteShifts({ url, line, column }: SourcePosition, text: string, shifts: Shift[]): void {
  const lines = text.split('\n');
  for (const at of new Set([0, ...shifts.map(([row]) => row)])) {
    const start = at === 0 ? column : 0;
    const part = { end: start + lines[at].length, shifts: shifts.filter(([row]) => row === at) };
    cached(edited, `${url}:${line + at}`, () => new Map()).set(start, part);
  }
}

function unshift(url: string, line: number, column: number): number {
  const parts = [...(edited.get(`${url}:${line}`) ?? [])].sort(([a], [b]) => a - b);
  const [start, part] = parts.findLast(([from, { end }]) => from <= column && column < end) ?? [0];
  return (part?.shifts ?? []).reduce((at, [, from, by]) => (start + from <= column ? at - by : at), column);
}

function inlineMap(url: string): SourceMap | undefined {
  // Only a tool that maps this side's own traces, as test runners do, makes looking worth its cost.
  const mapper = Error.prepareStackTrace;
  if (!mapper || mapper.name === 'ErrorPrepareStackTrace') return undefined;
  const inline = listScripts().findLast((script) => script.url === url && script.sourceMapUrl?.startsWith('data:'));
  const payload = inline?.sourceMapUrl?.split('base64,')[1];
  return payload ? new (builtin('module').SourceMap)(JSON.parse(Buffer.from(payload, 'base64').toString())) : undefined;
}

function sourceMapOf(url: string): SourceMap | undefined {
  return cached(maps, url, () => {
    try {
      return { map: builtin('module').findSourceMap(url) ?? inlineMap(url) };
    } catch {
      return { map: undefined };
    }
  }).map;
}

function urlOf(unnamed: string): string {
  return listedScript(unnamed.slice(UNNAMED_SCRIPT.length)).url || unnamed;
}

export function mapStack(stack: string): string {
  return stack.replace(/^(\s+at (?:.*? \(|async )?)(.+):(\d+):(\d+)(\)?)$/gm, (frame, head, given, row, at, tail) => {
    const url = given.startsWith(UNNAMED_SCRIPT) ? urlOf(given) : given;
    if (url.startsWith('node:')) return frame;
    const column = unshift(url, row - 1, at - 1);
    const entry = sourceMapOf(url)?.findEntry(row - 1, column);
    if (!entry || !('originalSource' in entry)) return `${head}${url}:${row}:${column + 1}${tail}`;
    const { dirname, resolve } = builtin('path');
    const source = fileOf(entry.originalSource) ?? resolve(dirname(fileOf(url) ?? ''), entry.originalSource);
    return `${head}${source}:${entry.originalLine + 1}:${entry.originalColumn + 1}${tail}`;
  });
}
