import { expect, onTestFinished, test } from 'vitest';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { FEATURES } from '../../src/base/features.js';
import { connect } from '../../src/client/connection.js';
import { SERVICES } from '../../src/rpc/services.js';
import type { Call } from '../../src/rpc/service.js';
import { dial } from '../../src/transport/channel.js';
import { SHOP } from '../federation/site.js';
import { NEWER, NOVEL_ACL, NOVELTY, novelType } from '../support/features.js';
import { ORDER } from '../support/messaging.js';
import { startServer, type TestServer } from '../support/server.js';

const LACKING = { reason: 'UNSUPPORTED', message: expect.stringContaining('lacks novelties') };

function connectNewer({ address }: TestServer) {
  const connection = connect(dial(address, {}, NEWER));
  onTestFinished(() => connection.close());
  return connection;
}

test('the command line shows the features of the server', async () => {
  const server = await startServer({ environment: NEWER });
  expect((await server.cli('server show')).stdout).toMatch(/Features.*pieces, .*novelty/);
});

test('a handler knows which features its caller declares', async () => {
  const getServer = (_: unknown, call: Call) => ({ server: { description: String(call.declares(NOVELTY)) } });
  const services = SERVICES.map((each) => ({ ...each, handlers: { ...each.handlers, getServer } }));
  const server = await startServer({ services });
  const answers = await Promise.all(
    [server, connectNewer(server)].map((via) => via.service(ServerService).getServer({})),
  );
  expect(answers.map((answer) => answer.server!.description)).toEqual(['false', 'true']);
});

test('the SDK sends nothing that uses a feature which the server lacks, and all else', async () => {
  const server = await startServer();
  const connection = connectNewer(server);
  await connection.service(ChangeService).changeDefinitions(SHOP);
  const types = connection.service(EventTypeService);
  await expect(types.setEventTypes({ eventTypes: [novelType('Shop::Novel')] })).rejects.toMatchObject(LACKING);
  expect(server.broker.catalog.type('Shop::Novel')).toBeUndefined();

  const client = await connection.openClient({ group: 'desks' });
  const envelope = { errorsTo: 'desk' };
  await expect(client.publish(ORDER, { id: 1 }, envelope)).rejects.toMatchObject(LACKING);
  await expect(client.publishAll([{ type: ORDER, body: { id: 1 }, envelope }])).rejects.toMatchObject(LACKING);
  expect(await client.publish(ORDER, { id: 2 }, { trackId: 't' })).toMatchObject({ outcome: 'unclaimed' });
});

test('an event that waits for a server fails if that comes back without a feature that the event uses', async () => {
  const environment = { ...NEWER };
  const server = await startServer({ environment });
  const connection = connectNewer(server);
  await connection.service(ChangeService).changeDefinitions(SHOP);
  const client = await connection.openClient({ group: 'desks' });
  expect(await client.publish(ORDER, { id: 1 }, { errorsTo: 'desk' })).toMatchObject({ outcome: 'unclaimed' });
  await server.stop();
  const outcome = client.publish(ORDER, { id: 2 }, { errorsTo: 'desk' }).catch((error) => error);
  environment.features = FEATURES;
  await server.restart();
  expect(await outcome).toMatchObject(LACKING);
});

test('a call that replaces definitions keeps the newer settings that it leaves unset, and no others', async () => {
  const server = await startServer({ environment: NEWER });
  const [types, { changeDefinitions }] = [server.service(EventTypeService), server.service(ChangeService)];
  const type = async () => (await types.getEventType({ name: ORDER })).eventType!;
  await changeDefinitions({
    eventTypes: [{ name: ORDER, description: 'Orders.', timeToLive: { seconds: 60n } }],
    clientGroups: [{ name: 'desks', acl: NOVEL_ACL }],
  });

  await types.setEventTypes({ eventTypes: [{ name: ORDER }] });
  await changeDefinitions({
    eventTypes: [{ name: ORDER }],
    clientGroups: [{ name: 'desks', acl: { users: ['bob'] } }],
  });
  expect(await type()).toMatchObject({ description: '', timeToLive: { seconds: 60n } });
  const { clientGroup } = await server.service(ClientGroupService).getClientGroup({ name: 'desks' });
  expect(clientGroup!.acl).toMatchObject({ users: ['bob'], authenticators: ['staff'] });

  await types.setEventTypes({ eventTypes: [{ name: ORDER, timeToLive: {} }] });
  expect((await type()).timeToLive).toBeUndefined();
});
