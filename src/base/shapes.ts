// Starting values for fields on the path of a call. V8 throws compiled code away when a field first gets another kind of
// value than it started with, which would undo the warm-up.

/** Zero, for a field that will hold fractions. V8 takes a plain 0 to be for small integers. */
export const FLOAT_ZERO: number = -0;

/** Returns an empty array for objects. V8 takes a plain `[]` to be for small integers. */
export function listOfObjects<Item extends object>(): Item[] {
  return ([{}] as Item[]).slice(1);
}
