// These run on each storage engine.
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { systemClock } from '../../src/base/clock.js';
import { restore } from '../../src/server/backup/restore.js';
import { checkData } from '../../src/server/check/check.js';
import { migrate } from '../../src/store/format.js';
import { key } from '../../src/store/keys.js';
import { isPostgresUrl } from '../../src/store/postgres/url.js';
import { inspect } from '../../src/store/rocksdb/inspection.js';
import type { Write } from '../../src/store/store.js';
import { SHOP } from '../federation/site.js';
import { NEWER, NOVEL_ACL, NOVELTY } from '../support/features.js';
import { temporaryFolder } from '../support/folder.js';
import { startServer, type TestServer } from '../support/server.js';
import { temporaryLocation, temporaryStorage } from '../support/storage.js';

const log = { info() {}, warning() {}, alert() {} };
const job = {
  clock: systemClock,
  log,
  signal: new AbortController().signal,
  onProgress() {},
  features: NEWER.features,
};

/** The format of a closed store, where its engine keeps it. */
async function formatOf(location: string, name: string): Promise<number> {
  if (!isPostgresUrl(location)) return (await inspect(join(location, name), log))!.version;
  const { sql } = await import('../../bench/systems/postgres.js');
  return (await sql(location, `SELECT format FROM stores WHERE name = '${name}'`))[0].format as number;
}

async function backUp(server: TestServer, ...flags: string[]) {
  const file = join(temporaryFolder(), 'server.backup');
  expect(await server.cli(['backup', file, ...flags])).toMatchObject({ status: 0 });
  return file;
}

const setAcl = (server: TestServer, acl: object) =>
  server
    .service(ClientGroupService)
    .updateClientGroup({ clientGroup: { name: 'desks', acl }, updateMask: { paths: ['acl'] } });
const description = { settings: { description: 'New.' }, updateMask: { paths: ['description'] } };

// Each pair is the format of the server's store, and that of the Broker's.
test.each<{
  use: string;
  act(server: TestServer): Promise<unknown>;
  live: number[];
  copied?: number[];
  config: number;
}>([
  { use: 'nothing new', act: (server) => setAcl(server, { users: ['ann'] }), live: [1, 1], config: 1 },
  { use: 'a new group', act: (server) => setAcl(server, NOVEL_ACL), live: [1, 2], config: 2 },
  {
    use: 'a new group that is old again',
    act: (server) => setAcl(server, NOVEL_ACL).then(() => setAcl(server, {})),
    live: [1, 2],
    copied: [1, 1],
    config: 1,
  },
  {
    use: "a Broker's new setting",
    act: (server) => server.service(BrokerService).updateBroker(description),
    live: [1, 2],
    config: 2,
  },
  {
    use: "a server's new setting",
    act: (server) => server.service(ServerService).updateServerSettings(description),
    live: [2, 1],
    config: 2,
  },
  {
    use: 'new events',
    act: ({ broker }) => broker.engine.transact((work) => work.requireFormat(NOVELTY)),
    live: [1, 2],
    config: 1,
  },
])(
  'after $use, stores, backups, restores and salvages have the lowest format that fits',
  async ({ act, live, copied = live, config }) => {
    const server = await startServer({ environment: NEWER });
    await server.service(ChangeService).changeDefinitions(SHOP);
    await act(server);
    await server.restart();
    const names = ['server', `broker-${server.broker.id}`];
    const formats = (location: string) => Promise.all(names.map((name) => formatOf(location, name)));
    const [full, configOnly] = [await backUp(server), await backUp(server, '--config-only')];
    await server.stop();
    expect(await formats(server.location)).toEqual(live);

    const [restored, salvaged] = [temporaryLocation(), temporaryLocation()];
    expect((await restore(full, restored, job)).header.storeFormat).toBe(Math.max(...copied));
    expect((await restore(configOnly, undefined, job)).header.storeFormat).toBe(config);
    expect((await checkData(server.location, salvaged, job)).findings).toEqual([]);
    expect([await formats(restored), await formats(salvaged)]).toEqual([copied, copied]);
  },
);

test('a decision that is taken back raises no format', async () => {
  const server = await startServer({ environment: NEWER });
  const { engine, id } = server.broker;
  const refused = engine.transact((work) => {
    work.requireFormat(NOVELTY);
    throw new Error('Refused.');
  });
  await expect(refused).rejects.toThrow('Refused.');
  await server.stop();
  expect(await formatOf(server.location, `broker-${id}`)).toBe(1);
});

test('a migration is committed with its format, and is not run on records that have that format', async () => {
  const location = temporaryLocation();
  const store = await (await temporaryStorage({ location })).open('one', { create: true });
  const rewrite = vi.fn(async (): Promise<Write[]> => [
    { kind: 'put', key: key('settings'), value: Buffer.from('new') },
  ]);
  for (const version of [1, 2]) await migrate(store, version, (writes) => store.write(writes), [{ to: 2, rewrite }]);
  expect(rewrite).toHaveBeenCalledOnce();
  expect(String(await store.get(key('settings')))).toBe('new');
  await store.close();
  expect(await formatOf(location, 'one')).toBe(2);
});
