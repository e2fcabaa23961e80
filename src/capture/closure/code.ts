// The sources of the functions in a value, as they follow it.
import type { Unit } from '../compile/units';

/** A function made from a unit, with the cell of each variable that has one; or a class's member. */
export type Recipe = { unit: number; cells: (number | null)[] } | { of: number; member: number };

export interface Code {
  units: Unit[];
  recipes: Recipe[];
  /** Namespace members that follow a cell. */
  links: [partial: number, key: string, cell: number][];
}
