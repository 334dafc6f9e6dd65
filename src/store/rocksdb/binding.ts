import { createRequire } from 'node:module';
import type * as FileLocks from 'fs-native-extensions';
import type Database from 'rocksdb-native';
import { messageOf, WaybillError } from '../../base/errors.js';

const require = createRequire(import.meta.url);

/** An `import` of an addon that fails would end the process with a stack trace, whoever catches it. */
function loadAddon(name: string): unknown {
  try {
    return require(name);
  } catch (error) {
    const [fault] = messageOf((error as Error).cause ?? error).split('\n');
    const message =
      `RocksDB does not load on this system: ${fault}. On Linux it needs glibc 2.34, the libstdc++ of GCC 12 and ` +
      'libatomic (the package libatomic1 on Debian and Ubuntu). With --store, PostgreSQL keeps the data instead.';
    throw new WaybillError('STORE_FAILED', message, {}, { cause: error });
  }
}

export type RocksDB = Database;
export const RocksDB = loadAddon('rocksdb-native') as typeof Database;
export const { tryLock } = loadAddon('fs-native-extensions') as typeof FileLocks;
