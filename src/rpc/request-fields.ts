import { WaybillError } from '../base/errors.js';

/** A field that a request must have. A list must not be empty. */
export function required<T>(field: string, value: T | undefined): T {
  if (value !== undefined && !(Array.isArray(value) && value.length === 0)) return value;
  throw new WaybillError('INVALID_ARGUMENT', `${field} is required${value ? ', and cannot be empty' : ''}.`, { field });
}

/** What a list request's `names` pick out, or `all` if it has none. Unknown names are passed over. */
export function named<T>(names: readonly string[], find: (name: string) => T | undefined, all: Iterable<T>): T[] {
  return names.length === 0 ? [...all] : [...new Set(names)].flatMap((name) => find(name) ?? []);
}
