/** An event's priority is a whole number below this, and the highest goes first. */
export const PRIORITY_LEVELS = 10;

/** That of an event that names none. Pages store the difference from it, so it must not change. */
export const DEFAULT_PRIORITY = 4;

export function isPriority(value: number): boolean {
  return Number.isInteger(value) && value >= 0 && value < PRIORITY_LEVELS;
}
