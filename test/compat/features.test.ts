// Today's code, with a made-up feature, beside the real 0.1.0.
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/client/connection.js';
import { dial } from '../../src/transport/channel.js';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { nodeOf, startNode, unite } from '../federation/site.js';
import { speakAsPeer } from '../federation/stand-in.js';
import { FUTURE_ENVELOPE, NEWER, novelType } from '../support/features.js';
import { temporaryFolder } from '../support/folder.js';
import { ORDER } from '../support/messaging.js';
import { startServer as startInProcess } from '../support/server.js';
import { cli, startServer, tryCli } from './fixture.js';
import { release, TODAY } from './releases.js';

const FIRST = release('0.1.0');

async function startFirst(name: string) {
  const server = await startServer(FIRST, { broker: name, shop: false });
  const channel = dial(server.address);
  onTestFinished(() => channel.close());
  return nodeOf(name, { ...server, service: channel.service.bind(channel) });
}

test('a 0.1.0 member gets an event of a later release, without the envelope fields that it would refuse', async () => {
  const old = await startFirst('Old');
  const {
    a,
    event,
    connect: dialIn,
  } = await speakAsPeer(async ({ at }) => {
    await old.territories.joinTerritory({ member: at });
    await old.subscribe('desk');
  });
  await (await dialIn()).send({ 1: event(1, { envelope: FUTURE_ENVELOPE }) });
  expect((await old.take('desk', 1))[0].event!.envelope).toMatchObject({ trackId: 't', headers: { via: 'web' } });
  expect((await a.take('billing', 1))[0].event!.envelope!.$unknown).toHaveLength(2);
});

test('a 0.1.0 member keeps a feature out of its territory, and cannot join again once that is in use', async () => {
  const [old, a] = await Promise.all([startFirst('Old'), startNode('A', { environment: NEWER })]);
  await unite('Europe', [old, a]);
  const useNovelty = () => a.types.setEventTypes({ eventTypes: [novelType(ORDER)] });
  await expect(useNovelty()).rejects.toThrow('which the member "Old" lacks');
  await old.territories.leaveTerritory({});
  await useNovelty();
  await expect(old.territories.joinTerritory({ member: a.at })).rejects.toThrow('which the joining Broker "Old" lacks');
});

test('a Broker that uses a feature joins a territory whose members were upgraded one by one', async () => {
  const [paris, rome, a] = await Promise.all([
    startFirst('Paris'),
    startFirst('Rome'),
    startNode('A', { environment: NEWER }),
  ]);
  await unite('Europe', [paris, rome]);
  await Promise.all([paris, rome].map((node) => node.server.stop()));
  const upgrade = ({ server: { location, address } }: typeof paris) =>
    startInProcess({
      location,
      environment: NEWER,
      listen: { host: '127.0.0.1', port: Number(address.split(':')[1]) },
    });
  await paris.server.restartAs(FIRST);
  // Paris stores Rome's new record without its features.
  const upgraded = await upgrade(rome);
  await upgraded.broker.federation.tell();
  await paris.server.stop();
  await upgrade(paris);
  await a.types.setEventTypes({ eventTypes: [novelType('Shop::Novel')] });
  await expect.poll(() => a.territories.joinTerritory({ member: paris.at })).toMatchObject({ joined: true });
});

test("today's SDK refuses to use a feature on a 0.1.0 server", async () => {
  const connection = connect(dial((await startServer(FIRST)).address, {}, NEWER));
  onTestFinished(() => connection.close());
  const lacking = { reason: 'UNSUPPORTED', metadata: { feature: 'novelty' } };
  const { setEventTypes } = connection.service(EventTypeService);
  await expect(setEventTypes({ eventTypes: [novelType('Shop::Novel')] })).rejects.toMatchObject(lacking);
  const till = await connection.openClient({ group: 'tills' });
  await expect(till.publish(ORDER, { id: 1 }, { errorsTo: 'desk' })).rejects.toMatchObject(lacking);
});

test('0.1.0 refuses a store and a backup that use a feature, and restores a backup that no longer does', async () => {
  const { server, types } = await startNode('A', { environment: NEWER });
  const [used, undone, location] = ['used', 'undone', 'data'].map((name) => join(temporaryFolder(), name));
  await types.setEventTypes({ eventTypes: [{ name: ORDER, timeToLive: { seconds: 60n } }] });
  await cli(TODAY, ['--server', server.address, 'backup', used]);
  await types.setEventTypes({ eventTypes: [{ name: ORDER, timeToLive: {} }] });
  await cli(TODAY, ['--server', server.address, 'backup', undone]);
  await server.stop();

  for (const args of [
    ['store', 'check', '--data', server.location],
    ['restore', used, '--data', location],
  ]) {
    expect((await tryCli(FIRST, args)).stderr).toContain('has format 2');
  }
  await cli(FIRST, ['restore', undone, '--data', location]);
  expect((await (await startServer(FIRST, { location, shop: false })).cli('type list')).stdout).toContain(ORDER);
});
