// This chunk is loaded with the library, and so sees the process earlier than any other.

export function folderNow(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}

export const FOLDER_AT_IMPORT = folderNow();
/** Linux keeps a process's first environment. Elsewhere this must do. */
export const ENV_AT_IMPORT = process.platform === 'linux' ? undefined : { ...process.env };
