import { WaybillError } from '../base/errors.js';

/** The mask for a `set` command: the paths whose option was given. With none, the command has nothing to do. */
export function maskOf(optionsByPath: Record<string, unknown>, hasOtherChanges = false): { paths: string[] } {
  const paths = Object.keys(optionsByPath).filter((path) => optionsByPath[path] !== undefined);
  if (paths.length > 0 || hasOtherChanges) return { paths };
  throw new WaybillError('INVALID_ARGUMENT', 'Nothing to change. Add --help to see what can be set.');
}
