/** Whether a tool may be mapping this process's stack traces to their sources, as test runners do. */
export function hasMappingHook(): boolean {
  const hook = Error.prepareStackTrace;
  return hook !== undefined && hook.name !== 'ErrorPrepareStackTrace';
}
