/** What the caller does with an item's result. */
export type Wanted = 'value' | 'boolean' | 'nothing';

/** As much of a result as the call asks for. */
export function wantedOf(value: unknown, wanted: Wanted): unknown {
  return wanted === 'value' ? value : wanted === 'boolean' ? Boolean(value) : undefined;
}
