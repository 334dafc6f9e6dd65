import { WaybillError } from '../base/errors.js';
import { key } from './keys.js';
import type { StoreReader, Write } from './store.js';

// A store's format is the lowest that fits what has been put in it, so that an older release can open it for as long as
// possible. It rises in the commit of a write that asks for more, and never falls.

/** The highest format that this program reads. 1 is that of Waybill 0.1.0, and 2 adds the features of 0.2.0. */
export const FORMAT_VERSION = 2;

/** A rewrite of the records of every store below a format. It is for a change that old records cannot live beside. */
export interface Migration {
  readonly to: number;
  /** All that it returns is committed together with the new format, so a kill leaves one format or the other. */
  rewrite(store: StoreReader): Promise<Write[]>;
}

/** In rising order. */
export const MIGRATIONS: readonly Migration[] = [];

/** The format of a new store, and the lowest that this program reads without a migration. */
export const BASE_FORMAT = MIGRATIONS.at(-1)?.to ?? 1;

export function checkFormat(location: string, version: number): void {
  if (version <= FORMAT_VERSION) return;
  throw new WaybillError(
    'STORE_TOO_NEW',
    `The data in ${location} has format ${version}, and this version of Waybill reads formats up to ${FORMAT_VERSION}. ` +
      'Nothing was changed. Run a newer Waybill.',
  );
}

/** The format that a store has once some writes are committed. */
export function formatAfter(version: number, writes: readonly Write[]): number {
  for (const write of writes) if (write.kind === 'put' && (write.format ?? 0) > version) version = write.format!;
  return version;
}

/** Raises a store's format for the sake of records that do not show their own. It is a record, so that copies have it too. */
export function formatFloor(format: number): Write {
  return { kind: 'put', key: key('formatFloor', format), value: new Uint8Array(), format };
}

/** Runs the migrations that records of some format have yet to go through. */
export async function migrate(
  store: StoreReader,
  version: number,
  commit: (writes: Write[]) => Promise<void>,
  migrations = MIGRATIONS,
): Promise<void> {
  for (const step of migrations)
    if (step.to > version) await commit([...(await step.rewrite(store)), formatFloor(step.to)]);
}
