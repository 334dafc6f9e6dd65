import { quote } from '../base/errors.js';

const NAMES_LISTED = 20;
/** Longer names are compared by their beginnings, which bounds the work for a type with thousands of fields. */
const CHARACTERS_COMPARED = 40;

/** A sentence that offers the name nearest to a misspelt one, or else `otherwise` and a list of the names. */
export function suggestion(wrong: string, names: Iterable<string>, otherwise = ''): string {
  const all = [...names];
  if (all.length === 0) return 'It has none.';
  const comparable = (name: string): string => name.slice(0, CHARACTERS_COMPARED).toLowerCase();
  const distances = all.map((name) => editDistance(comparable(wrong), comparable(name)));
  const least = distances.reduce((a, b) => Math.min(a, b));
  if (least <= Math.ceil(comparable(wrong).length / 3)) return `Did you mean ${quote(all[distances.indexOf(least)])}?`;
  return `${otherwise}The names are ${all.slice(0, NAMES_LISTED).join(', ')}${all.length > NAMES_LISTED ? ' and more' : ''}.`;
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      row.push(Math.min(row[j] + 1, above[j + 1] + 1, above[j] + (a[i] === b[j] ? 0 : 1)));
    }
    above = row;
  }
  return above[b.length];
}
