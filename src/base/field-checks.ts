import { quote, WaybillError } from './errors.js';

// Checks that suit a field of any request. Each refusal names the field, also in its metadata.

export function invalid(field: string, fault: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `${field} ${fault}.`, { field });
}

export function checkSize(field: string, size: number, limit: number, unit = 'bytes'): void {
  if (size <= limit) return;
  throw new WaybillError('LIMIT_EXCEEDED', `${field} has ${size} ${unit}, and the limit is ${limit}.`, { field });
}

export function checkDistinct(field: string, items: readonly { name: string }[]): void {
  const seen = new Set<string>();
  for (const { name } of items) {
    if (seen.has(name)) throw invalid(field, `has ${quote(name)} more than once`);
    seen.add(name);
  }
}

/** The value of an enum field, with zero replaced by the default that it stands for. */
export function choice<T extends number>(field: string, values: Record<number, string>, value: T, fallback: T): T {
  if (!(value in values)) throw invalid(field, `has the unknown value ${value}`);
  return value || fallback;
}
