import { quote, WaybillError } from '../base/errors.js';

// A path names a field through its structs, as in `lines.sku`. Errors, edits and options of commands have them.

const STEP = /(?:`((?:[^`\\]|\\[`\\])*)`|([^.`[\]]+))(?:\[\])*(?:\.(?=[^])|$)/y;

/** A name as a step of a path. One that would not read back stands in backquotes, as in a filter. */
export function pathStep(name: string): string {
  return /^$|[.`[\]\\]/.test(name) ? `\`${name.replace(/[`\\]/g, '\\$&')}\`` : name;
}

export function pathTo(parent: string, name: string): string {
  return parent === '' ? pathStep(name) : `${parent}.${pathStep(name)}`;
}

/** The names in a path. `[]` after a name is passed over. Undefined if it is not a path. */
export function namesIn(path: string): string[] | undefined {
  const names: string[] = [];
  for (STEP.lastIndex = 0; STEP.lastIndex < path.length;) {
    const step = STEP.exec(path);
    if (!step) return undefined;
    names.push(step[2] ?? step[1].replace(/\\(.)/g, '$1'));
  }
  return names;
}

/** The same for a path that a user wrote. Throws FIELD_NOT_FOUND. */
export function parsePath(path: string): string[] {
  const names = namesIn(path);
  if (names) return names;
  const cure = 'Join names with dots, and put one that has a dot or a bracket in backquotes';
  throw new WaybillError('FIELD_NOT_FOUND', `${quote(path)} is not the path of a field. ${cure}.`, { field: path });
}
