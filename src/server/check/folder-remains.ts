import { closeSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { hasReason, messageOf, WaybillError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { BASE_FORMAT, checkFormat } from '../../store/format.js';
import { openDatabase, readHead, readPage } from '../../store/rocksdb/database.js';
import { inspect } from '../../store/rocksdb/inspection.js';
import { Mark } from '../../store/rocksdb/mark.js';
import { lockFolder } from '../../store/rocksdb/storage.js';
import type { KeyRange, StoredRecord } from '../../store/store.js';
import { isStoreName } from '../../store/store-name.js';
import { BROKER_PREFIX, SERVER_STORE, UNFINISHED_STORE } from '../server-store.js';
import { faultIn, type Reassembled, reassemble } from './reassembly.js';
import { type PageReader, type Remains, scanAroundDamage, type StoreRemains } from './remains.js';

export async function openFolderRemains(folder: string, log: Log): Promise<Remains> {
  const location = resolve(folder);
  const names = await readdir(location).catch((error: unknown) => {
    throw new WaybillError('FILE_NOT_FOUND', `Cannot read the data folder ${location}: ${messageOf(error)}.`);
  });
  const stores = names.filter(
    (name) => isStoreName(name) && (name.startsWith(BROKER_PREFIX) || [SERVER_STORE, UNFINISHED_STORE].includes(name)),
  );
  const lock = stores.length > 0 ? await lockFolder(location) : undefined;
  return {
    location,
    stores,
    open: (name, onFault) => RocksRemains.open(join(location, name), onFault, log),
    close: () => Promise.resolve(lock === undefined ? undefined : closeSync(lock)),
  };
}

class RocksRemains implements StoreRemains {
  private constructor(
    private readonly folder: string,
    private readonly source: Reassembled,
    private readonly onFault: (text: string) => void,
  ) {}

  static async open(folder: string, onFault: (text: string) => void, log: Log): Promise<RocksRemains> {
    let refusal = 'its files are missing';
    const head = await inspect(folder, log).catch((error: unknown) => {
      if (!hasReason(error, 'STORE_DAMAGED')) throw error;
      refusal = faultIn(folder, error.metadata.fault);
    });
    if (!head) onFault(`A server cannot open it: ${refusal}. Its files are read one by one instead.`);
    const db = head && (await openDatabase(folder, { readOnly: true }));
    const source = db ? { db, close: () => db.close() } : await reassemble(folder, onFault);
    const remains = new RocksRemains(folder, source, onFault);
    try {
      await remains.checkHead();
      return remains;
    } catch (error) {
      await remains.close();
      throw error;
    }
  }

  /** Also finds a record whose neighbours in an older table are damaged, which a scan cannot. */
  async get(key: Buffer): Promise<Buffer | undefined> {
    try {
      return (await this.source.db.get(key)) ?? undefined;
    } catch (error) {
      faultIn(this.folder, error);
      return undefined;
    }
  }

  scan(range: KeyRange): AsyncIterable<StoredRecord> {
    const tryRead: PageReader = (part, limit) =>
      readPage(this.source.db, part, false, limit).catch((error: unknown) => faultIn(this.folder, error));
    return scanAroundDamage(tryRead, range, this.onFault);
  }

  close(): Promise<void> {
    return this.source.close();
  }

  private async checkHead(): Promise<void> {
    const { folder } = this;
    const head = await readHead(this.source.db).catch((error: unknown) => void faultIn(folder, error));
    const mark = Mark.read(folder);
    if (head) checkFormat(folder, head.version);
    if (head && head.version < BASE_FORMAT) {
      const message = `The data in ${folder} has the older format ${head.version}. Check it with the Waybill that wrote it.`;
      throw new WaybillError('WRONG_STATE', message);
    }
    if (!head && mark !== 0) this.onFault('Its count of commits cannot be read, so any number of them may be lost.');
    if (head && head.commit < (mark ?? 0)) {
      this.onFault(`It has ${head.commit} commits, but ${mark} were confirmed. All that the rest did is lost.`);
    }
  }
}
