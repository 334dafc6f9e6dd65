import { expect, onTestFinished, test } from 'vitest';
import { ALL_KEYS } from '../../../src/store/keys.js';
import { openDatabase } from '../../../src/store/rocksdb/database.js';
import { listTables, splitRange } from '../../../src/store/rocksdb/tables.js';
import { temporaryFolder } from '../../support/folder.js';

test('a range is cut between the tables of the last level, into parts that leave out no key', async () => {
  const db = await openDatabase(temporaryFolder(), { createIfMissing: true });
  onTestFinished(() => db.close());
  for (const byte of [0xa1, 0xa2, 0xa3, 0xa4, 0xa5, 0x10]) {
    const batch = db.write();
    batch.tryPut(Buffer.of(byte), Buffer.alloc(100_000));
    await batch.flush().finally(() => batch.destroy());
    await db.flush();
    if (byte !== 0x10) await db._state.compactRange(db, Buffer.of(byte), Buffer.of(byte), {});
  }
  const tables = await listTables(db);
  expect(tables.map(({ level }) => level)).toEqual([0, 6, 6, 6, 6, 6]);
  const parts = splitRange(ALL_KEYS, tables, 200_000).map(({ start, end }) =>
    Buffer.concat([start, end]).toString('hex'),
  );
  expect(parts).toEqual(['00a3', 'a3a5', 'a5ff']);
});
