import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import type { WaybillError } from '../../../src/base/errors.js';
import { BACKUP_VERSION, BackupFile, encodeFrames, type PartInit } from '../../../src/server/backup/frames.js';
import { restore } from '../../../src/server/backup/restore.js';
import { FORMAT_VERSION } from '../../../src/store/format.js';
import { key, TABLES } from '../../../src/store/keys.js';
import { newPath, startSite } from './site.js';

const ignore = () => {};
const log = { info: ignore, warning: ignore, alert: ignore };
const job = { clock: systemClock, log, signal: new AbortController().signal, onProgress: ignore };

async function sample() {
  const [file, location] = [newPath(), newPath()];
  await (await startSite(5)).cli(['backup', file]);
  const parts: PartInit[] = [];
  const opened = await BackupFile.open(file);
  for await (const part of opened.parts(ignore)) parts.push(part);
  await opened.close();

  /** Why a restore of these bytes fails, having left nothing. */
  async function outcomeOf(content: Uint8Array | AsyncIterable<Buffer>) {
    const pieces = [];
    for await (const piece of content instanceof Uint8Array ? [content] : content) pieces.push(piece);
    writeFileSync(file, Buffer.concat(pieces));
    const error = await restore(file, location, job).then(ignore, (thrown: WaybillError) => thrown);
    expect(existsSync(location)).toBe(!error);
    rmSync(location, { recursive: true, force: true });
    return error ? (error.reason ?? error) : 'restored';
  }
  return { bytes: readFileSync(file), parts: [...parts, { case: 'end' as const, value: true }], outcomeOf };
}

test('a file that is cut, changed or lengthened anywhere is refused', async () => {
  const { bytes, outcomeOf } = await sample();
  const place = fc.nat(bytes.length - 1);
  const mangled = fc.oneof(
    place.map((at) => bytes.subarray(0, at)),
    fc
      .tuple(place, fc.nat(7))
      .map(([at, bit]) => bytes.map((byte, index) => (index === at ? byte ^ (1 << bit) : byte))),
    place.map((at) => Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + 1)])),
    fc.uint8Array({ minLength: 1 }).map((more) => Buffer.concat([bytes, more])),
    fc.uint8Array().map((noise) => Buffer.concat([bytes.subarray(0, 17), noise])),
  );
  const refused = async (content: Uint8Array) =>
    void expect(['INVALID_BACKUP', 'STORE_TOO_NEW']).toContain(await outcomeOf(content));
  await fc.assert(fc.asyncProperty(mangled, refused), { numRuns: 150 });
  expect(await outcomeOf(bytes)).toBe('restored');
});

test('a newer layout or newer records are refused', async () => {
  const { bytes, parts, outcomeOf } = await sample();
  bytes.writeUInt16BE(BACKUP_VERSION + 1, 15);
  expect(await outcomeOf(bytes)).toBe('STORE_TOO_NEW');
  const header = { case: 'header' as const, value: { createTime: {}, storeFormat: FORMAT_VERSION + 1 } };
  expect(await outcomeOf(encodeFrames([header, ...parts.slice(1)]))).toBe('STORE_TOO_NEW');
});

test('a file with good checksums and senseless parts gives a typed error, or restores', async () => {
  const { parts, outcomeOf } = await sample();
  const anyKey = fc.tuple(fc.constantFrom(...Object.values(TABLES), 0xff), fc.uint8Array({ maxLength: 9 }));
  const part = fc.oneof(
    fc.constantFrom<PartInit>(...parts, { case: undefined }),
    fc.constantFrom('server', '../outside', 'unfinished', '').map((value): PartInit => ({ case: 'store', value })),
    fc.bigInt(-(2n ** 62n), 2n ** 62n).map((seconds): PartInit => ({
      case: 'header',
      value: { createTime: { seconds }, storeFormat: 1 },
    })),
    fc.tuple(anyKey, fc.array(fc.uint8Array(), { maxLength: 2 })).map(([[table, rest], values]): PartInit => ({
      case: 'records',
      value: { keys: [Buffer.of(table, ...rest)], values },
    })),
  );
  const typed = async (at: number, removed: number, added: PartInit[]) =>
    void expect(['INVALID_BACKUP', 'restored']).toContain(
      await outcomeOf(encodeFrames(parts.toSpliced(at, removed, ...added))),
    );
  const property = fc.asyncProperty(fc.nat(parts.length), fc.nat(1), fc.array(part, { maxLength: 2 }), typed);
  await fc.assert(property, { numRuns: 50 });
  expect(await outcomeOf(encodeFrames(parts.toSpliced(3, 2)))).toBe('INVALID_BACKUP');
});

test('a backup fails as it is taken if a restore would refuse one of its records', async () => {
  const [site, file] = [await startSite(1), newPath()];
  await site.server.state.store.write([{ kind: 'put', key: key('serverLog', 0), value: Uint8Array.of(0xff) }]);
  const { status, stderr } = await site.cli(['backup', file]);
  expect(stderr).toContain('could not be restored: the log entry 0');
  expect([status === 0, existsSync(file)]).toEqual([false, false]);
});
