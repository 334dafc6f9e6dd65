import { WaybillError } from '../../base/errors.js';

/** Decodes a stored record. One that is malformed is damage, and not a fault of whoever asked for it. */
export function readable<Value>(what: string, decode: () => Value): Value {
  try {
    return decode();
  } catch (cause) {
    throw new WaybillError('STORE_DAMAGED', `The store's ${what} cannot be read.`, {}, { cause });
  }
}
