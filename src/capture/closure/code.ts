// The sources of the functions in a value, as they follow it.
import type { Unit } from '../compile/units';

/** A function made from a unit, with the cell of each variable that has one; or a class's member. */
export type Making = { unit: number; cells: (number | null)[] } | { of: number; member: number };

export interface Code {
  units: Unit[];
  /** Whether cells are numbered through the whole plan. */
  isPlan?: boolean;
  recipes: Making[];
  /** Namespace members that follow a cell. */
  links: [partial: number, key: string, cell: number][];
}
