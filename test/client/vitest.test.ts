import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test, vi } from 'vitest';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { startTestServer } from '../../src/client/vitest.js';
import { temporaryFolder } from '../support/folder.js';
import { WAYBILL } from '../support/process.js';

beforeEach(() => void vi.stubEnv('WAYBILL_BIN', WAYBILL));

test("a test server's connection ignores the credentials of the environment, and stopping it leaves nothing", async () => {
  const folder = temporaryFolder();
  vi.stubEnv('TMPDIR', folder).stubEnv('WAYBILL_TLS', 'on').stubEnv('WAYBILL_TOKEN', 'for-production');
  const { connection, stop } = await startTestServer('examples/orders.adl');
  expect((await connection.openClient({ group: 'checkouts' })).state).toBe('connected');
  await stop();
  expect(readdirSync(folder)).toEqual([]);
  await expect(connection.service(ServerService).getServer({})).rejects.toMatchObject({ reason: 'CANCELLED' });
});

test('a faulty file and a missing program are each named', async () => {
  const file = join(temporaryFolder(), 'shop.adl');
  writeFileSync(file, 'eventtype Shop::Order { long id }');
  await expect(startTestServer(file)).rejects.toThrow(/shop\.adl:1:\d+: A ";" is missing/);
  vi.stubEnv('WAYBILL_BIN', `${file}.missing`);
  await expect(startTestServer(file)).rejects.toThrow(/WAYBILL_BIN.*shop\.adl\.missing/);
});
