// A process for tests to kill and to trace. Commit n puts record n and deletes record n - 10; then it prints n.
// Arguments: the location, the number of commits, the size of a record, and how many commits lie between two reclaims.
import { writeSync } from 'node:fs';
import { openStorage } from '../../dist/src/store/engines.js';
import { ALL_KEYS, key, numberIn } from '../../dist/src/store/keys.js';

const [count, size, reclaimEvery] = process.argv.slice(3).map(Number);
const storage = await openStorage(process.argv[2], { info() {}, warning() {}, alert() {} });
const store = await storage.open('a', { create: true });

let n = 0;
for await (const record of store.scan(ALL_KEYS, { reverse: true, limit: 1 })) n = numberIn(record.key);
const reclaims = [];
for (const last = n + count; ++n <= last;) {
  await store.write([
    { kind: 'put', key: key('chunk', n), value: Buffer.alloc(size, `${n},`) },
    { kind: 'delete', key: key('chunk', n - 10) },
  ]);
  writeSync(1, `${n}\n`);
  if (n % reclaimEvery === 0) reclaims.push(store.reclaim(ALL_KEYS));
}
await Promise.all(reclaims);
await storage.close();
