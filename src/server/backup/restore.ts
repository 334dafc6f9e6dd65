import { fromBinary } from '@bufbuild/protobuf';
import { timestampDate } from '@bufbuild/protobuf/wkt';
import type { BackupHeader, BackupRecords } from '../../../gen/ts/waybill/storage/v1/backup_pb.js';
import { BrokerRecordSchema } from '../../../gen/ts/waybill/storage/v1/server_pb.js';
import { quote } from '../../base/errors.js';
import { FEATURES } from '../../base/features.js';
import { checkFormat, migrate } from '../../store/format.js';
import type { Storage, Store, Write } from '../../store/store.js';
import { isStoreName } from '../../store/store-name.js';
import { isReadable } from '../check/records.js';
import { RecordFormats } from '../record-formats.js';
import { brokerStoreName, SERVER_STORE } from '../server-store.js';
import { BackupFile, type Part } from './frames.js';
import { fillNewStorage, type OfflineJob } from './new-storage.js';
import { tableOf } from './tables.js';

export interface RestoreJob extends OfflineJob {
  /** The file is read twice: to check it, and to restore it. */
  readonly onProgress: (bytes: number, ofBytes: number) => void;
}

export interface BackupContents {
  readonly header: BackupHeader;
  readonly createTime: Date;
  /** Their names. */
  readonly brokers: readonly string[];
}

/** Checks a whole backup file and then, if a location is given, writes it there. */
export async function restore(path: string, location: string | undefined, job: RestoreJob): Promise<BackupContents> {
  const file = await BackupFile.open(path);
  const passes = location === undefined ? 1 : 2;
  const read = (pass: number): AsyncIterable<Part> =>
    file.parts((bytes) => {
      job.signal.throwIfAborted();
      job.onProgress(Math.floor((pass * file.size + bytes) / passes), file.size);
    });
  try {
    const contents = await survey(file, read(0));
    if (location === undefined) return contents;
    const { header, createTime } = contents;
    const text = `The ${header.configOnly ? 'configuration' : 'data'} was restored from a backup of ${createTime.toISOString()}.`;
    await fillNewStorage(location, job, { code: 'RESTORED', text }, (storage) =>
      load(read(1), header, storage, job.features),
    );
    return contents;
  } finally {
    await file.close();
  }
}

/** The server's store comes first and lists the Brokers, and each of those has one store. */
export async function survey(file: BackupFile, parts: AsyncIterable<Part>): Promise<BackupContents> {
  let header: BackupHeader | undefined;
  let store: string | undefined;
  const awaited = new Set([SERVER_STORE]);
  const brokers = new Map<string, string>();
  for await (const part of parts) {
    if (part.case === 'header' && !header) {
      header = part.value;
      checkFormat(quote(file.path), header.storeFormat);
    } else if (part.case === 'store' && header && isStoreName(part.value) && awaited.delete(part.value)) {
      store = part.value;
    } else if (part.case === 'records' && store && isWellFormed(part.value, store === SERVER_STORE)) {
      for (const [index, key] of part.value.keys.entries()) {
        if (store !== SERVER_STORE || tableOf(key) !== 'broker') continue;
        const { id, name } = fromBinary(BrokerRecordSchema, part.value.values[index]);
        brokers.set(id, name);
        awaited.add(brokerStoreName(id));
      }
    } else throw file.invalid('has a part that is malformed or out of place');
  }
  const createTime = header?.createTime && timestampDate(header.createTime);
  if (!header?.storeFormat || !createTime || Number.isNaN(createTime.getTime())) throw file.invalid('has no header');
  if (awaited.size > 0) throw file.invalid(`lacks the store ${quote([...awaited][0])}`);
  return { header, createTime, brokers: [...brokers.values()] };
}

/** A restore reads the server's own records. Those of Brokers are only carried, so that a fault in one costs no other. */
function isWellFormed({ keys, values }: BackupRecords, ofServer: boolean): boolean {
  const fits = (key: Uint8Array, index: number): boolean =>
    key.length > 0 && key[0] !== 0 && (!ofServer || isReadable({ key: Buffer.from(key), value: values[index] }));
  return keys.length === values.length && keys.every(fits);
}

export async function load(
  parts: AsyncIterable<Part>,
  { storeFormat }: BackupHeader,
  storage: Storage,
  features = FEATURES,
): Promise<void> {
  const formats = new RecordFormats(features);
  let store: Store | undefined;
  const finish = async (done = store): Promise<void> => {
    if (done) await migrate(done, storeFormat, (writes) => done.write(writes));
    await done?.close();
  };
  try {
    for await (const part of parts) {
      if (part.case === 'records') await store?.write(writesOf(part.value));
      if (part.case !== 'store') continue;
      await finish();
      store = formats.watch(await storage.open(part.value, { create: true }));
    }
    await finish();
  } finally {
    await store?.close();
  }
}

function writesOf({ keys, values }: BackupRecords): Write[] {
  return keys.map((key, index) => ({ kind: 'put', key: Buffer.from(key), value: values[index] }));
}
