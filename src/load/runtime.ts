/** Bun has Node's modules, but not V8, and none of Node's inner workings. */
export const IS_BUN = 'bun' in process.versions;
