import { WaybillError } from '../base/errors.js';
import type { StoreReader, Write } from './store.js';

/**
 * The step from each format to the next, starting at 1. A change to the key layout or to the meaning of a record adds
 * one. All that a step returns is committed together with the new version, so a kill leaves one format or the other.
 */
export const MIGRATIONS: readonly ((store: StoreReader) => Promise<Write[]>)[] = [];

/** The format that this program writes. */
export const FORMAT_VERSION = MIGRATIONS.length + 1;

export function checkFormat(location: string, version: number): void {
  if (version <= FORMAT_VERSION) return;
  throw new WaybillError(
    'STORE_TOO_NEW',
    `The data in ${location} has format ${version}, and this version of Waybill reads formats up to ${FORMAT_VERSION}. ` +
      'Nothing was changed. Run a newer Waybill.',
  );
}

/** Brings a store that has just been opened up to the present format. */
export async function migrate(
  store: StoreReader,
  version: number,
  commit: (writes: Write[], version: number) => Promise<void>,
): Promise<void> {
  for (const step of MIGRATIONS.slice(version - 1)) await commit(await step(store), ++version);
}
