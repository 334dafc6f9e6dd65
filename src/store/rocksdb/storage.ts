import { closeSync, openSync } from 'node:fs';
import { mkdir, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { WaybillError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { OpenStores } from '../open-stores.js';
import { checkStoreName, isStoreName } from '../store-name.js';
import type { Storage } from '../store.js';
import { tryLock } from './binding.js';
import { Ballast } from './ballast.js';
import { writeError } from './database.js';
import { DiskRoom } from './disk-room.js';
import { ignoreMissing, syncFolder } from './files.js';
import { RocksStore } from './store.js';

const LOCK_FILE = 'waybill.lock';
/** A store is renamed to end in this before its files are removed, so that a kill never leaves half of one. */
const DESTROYED = '.destroyed';

/** Opens a data folder, which is made if it is missing. Each store is a folder inside it. */
export async function openRocksStorage(folder: string, log: Log): Promise<Storage> {
  const location = resolve(folder);
  const lock = await lockFolder(location);
  const stores = new OpenStores(location);
  const room = new DiskRoom(new Ballast(location));
  let closing: Promise<void> | undefined;

  async function removeDestroyed(): Promise<void> {
    for (const name of await readdir(location)) {
      if (name.endsWith(DESTROYED)) await rm(join(location, name), { recursive: true, force: true });
    }
  }
  await removeDestroyed();

  return {
    location,
    open: (name, { create }) => stores.add(name, () => RocksStore.open(join(location, name), create, log, room)),
    async list() {
      const entries = await readdir(location, { withFileTypes: true });
      return entries.flatMap((entry) => (!entry.isFile() && isStoreName(entry.name) ? [entry.name] : [])).sort();
    },
    async destroy(name) {
      checkStoreName(name);
      await stores.remove(name);
      await rename(join(location, name), join(location, name + DESTROYED)).catch(ignoreMissing);
      await syncFolder(location);
      await removeDestroyed();
    },
    close: () =>
      (closing ??= stores
        .closeAll()
        .finally(() => room.ballast.idle())
        .finally(() => closeSync(lock))),
  };
}

/** The system drops the lock when its process ends, however that happens. */
export async function lockFolder(folder: string): Promise<number> {
  let fd: number;
  try {
    if (await mkdir(folder, { recursive: true, mode: 0o700 })) await syncFolder(dirname(folder));
    fd = openSync(join(folder, LOCK_FILE), 'a');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw writeError(folder, error);
    throw new WaybillError('STORE_FAILED', `${folder} is a file. Choose a folder for the data.`);
  }
  if (tryLock(fd)) return fd;
  closeSync(fd);
  throw new WaybillError('STORE_IN_USE', `Another process has ${folder} open. Stop it, or choose another data folder.`);
}
