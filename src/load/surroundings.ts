// This chunk is loaded with the library, and so sees the process earlier than any other.

/** Taken at the start: a plan may bring a stub for it. */
const { cwd } = process;

/** Nothing if the folder has been deleted. */
export function folderNow(): string | undefined {
  try {
    return cwd();
  } catch {
    return undefined;
  }
}

export const FOLDER_AT_IMPORT = folderNow();
/** Linux keeps a process's first environment. Elsewhere this must do. */
export const ENV_AT_IMPORT = process.platform === 'linux' ? undefined : { ...process.env };
