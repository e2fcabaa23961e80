import { builtin } from './lazy';

/** The file behind a URL or an absolute path, if there is one. */
export function fileOf(url: string): string | undefined {
  if (url.startsWith('file://')) {
    try {
      return builtin('url').fileURLToPath(url);
    } catch {
      return undefined;
    }
  }
  return builtin('path').isAbsolute(url) ? url : undefined;
}
