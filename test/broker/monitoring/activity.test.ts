import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { ActivityKind, ClientAction, type ClientChange } from '../../../gen/ts/waybill/v1/activity_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { eventType } from '../../support/event-types.js';
import { ORDER, REFUND } from '../../support/messaging.js';
import { attach, startWatchedShop } from './watching.js';

test('the life of a client is told in order', async () => {
  const shop = await startWatchedShop();
  const stream = await attach((options) => shop.monitor.watchActivity({ filter: { clientIds: ['billing'] } }, options));
  expect(stream.first.activities).toEqual([]);
  await Promise.all([shop.client('other'), shop.client('billing', { appName: 'ledger' })]);
  const target = { queue: 'billing', session: (await shop.open('billing')).session };
  await shop.server.service(QueueService).openBrowser({ ...target, lock: true });
  await shop.server.service(QueueService).closeBrowser(target);
  await shop.sessions.closeSession({ session: target.session, destroyClient: true });

  const changes: ClientChange[] = [];
  while (changes.length < 6)
    changes.push(...(await stream.next()).activities.map(({ change }) => change.value as ClientChange));
  expect(changes).toMatchObject([
    { action: ClientAction.CREATED, clientId: 'billing', group: 'desks', appName: 'ledger' },
    {
      action: ClientAction.CONNECTED,
      sessionId: 1n,
      sessions: 1,
      connection: { address: expect.stringContaining('127.0.0.1') },
    },
    { action: ClientAction.QUEUE_LOCKED, sessionId: 1n },
    { action: ClientAction.QUEUE_UNLOCKED },
    { action: ClientAction.DISCONNECTED, sessions: 0, reason: expect.stringContaining('because') },
    { action: ClientAction.DESTROYED },
  ]);
});

test('changes to definitions, infosets and groups are told apart, with who made them', async () => {
  const { server, monitor } = await startWatchedShop();
  const { nextNumber: fromNumber } = await monitor.pollActivity({});
  const { catalog } = server.broker;
  const identity = { user: 'ops', authenticator: 'staff' };
  await catalog.change(
    (draft) => {
      draft.putType({ ...catalog.requireType(ORDER).record, infosets: { docs: { owner: 'sales' } } });
      draft.putType({ ...catalog.requireType(REFUND).record, timeToLive: durationFromMs(5000) });
      draft.putType(eventType('Air::Flight', 'int id'));
      draft.putGroup({ name: 'tills', canPublish: [ORDER] });
    },
    { caller: { connection: { identity } } as never },
  );
  await catalog.change((draft) => draft.deleteType('Air::Flight'));
  const changes = async (filter: object) =>
    (await monitor.pollActivity({ fromNumber, filter })).activities.map(({ change, actor }) => ({
      ...change.value,
      actor,
    }));
  expect(await changes({ eventTypes: ['Air::*'] })).toMatchObject([
    { created: ['Air::Flight'], definitionChanged: [REFUND], infosetsChanged: [ORDER], actor: identity },
    { destroyed: ['Air::Flight'], actor: undefined },
  ]);
  expect(await changes({ kinds: [ActivityKind.CLIENT_GROUP] })).toMatchObject([{ changed: ['tills'], created: [] }]);
});

test('a large change is told in parts, and a stream can begin with what is recent', async () => {
  const { server, monitor } = await startWatchedShop();
  await server.broker.catalog.change((draft) => {
    for (let index = 0; index < 150; index++) draft.putGroup({ name: `group-${index}` });
  });
  server.broker.monitoring.territoryChanged({ territory: 'north', broker: 'oslo', joined: true });
  const { first } = await attach((options) => monitor.watchActivity({ recent: true }, options));
  expect(first.activities.slice(-3).map(({ change }) => change.value)).toMatchObject([
    { created: { length: 100 } },
    { created: { length: 50 } },
    { territory: 'north', broker: 'oslo', joined: true },
  ]);
});
