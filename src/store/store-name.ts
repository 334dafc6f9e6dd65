import { quote, WaybillError } from '../base/errors.js';

/** Where a data folder keeps the server's configuration, beside its stores. */
export const CONFIG_FOLDER = 'config';

export const isStoreName = (name: string): boolean => /^[a-z0-9-]{1,56}$/.test(name) && name !== CONFIG_FOLDER;

/** A store's name becomes part of a path or of the name of a table, so nothing else may pass for one. */
export function checkStoreName(name: string): void {
  if (!isStoreName(name)) throw new WaybillError('INTERNAL', `${quote(name)} cannot be the name of a store.`);
}
