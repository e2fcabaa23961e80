// In the caller: where a function's parts stand in the file that it was compiled from.

import type { SourceMap } from 'node:module';
import { builtin, cached } from '../../common/lazy';
import { fileOf } from '../../common/urls';
import { listScripts } from '../inspect/scripts';
import { hasMappingHook } from '../inspect/stack-hook';

const maps = new Map<string, { map: SourceMap | undefined }>();

function mapNamedBy(url: string): SourceMap | undefined {
  const named = listScripts().findLast((script) => script.url === url && script.sourceMapUrl)?.sourceMapUrl;
  if (!named) return undefined;
  const { dirname, resolve } = builtin('path');
  const bytes = named.startsWith('data:')
    ? Buffer.from(named.split('base64,')[1], 'base64')
    : builtin('fs').readFileSync(fileOf(named) ?? resolve(dirname(fileOf(url) ?? ''), named));
  return new (builtin('module').SourceMap)(JSON.parse(bytes.toString()));
}

export function sourceMapOf(url: string): SourceMap | undefined {
  return cached(maps, url, () => {
    try {
      return { map: builtin('module').findSourceMap(url) ?? (hasMappingHook() ? mapNamedBy(url) : undefined) };
    } catch {
      return { map: undefined };
    }
  }).map;
}

/** Lines and columns count from 0. */
export function originalOf(
  url: string,
  line: number,
  column: number,
): [file: string, line: number, column: number] | undefined {
  const entry = sourceMapOf(url)?.findEntry(line, column);
  if (!entry || !('originalSource' in entry)) return undefined;
  const { dirname, resolve } = builtin('path');
  const file = fileOf(entry.originalSource) ?? resolve(dirname(fileOf(url) ?? ''), entry.originalSource);
  return [file, entry.originalLine, entry.originalColumn];
}
