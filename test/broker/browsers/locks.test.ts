import { expect, test } from 'vitest';
import { Overflow } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { ClientGroupService } from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { idOf, order } from '../../support/messaging.js';
import { format, refused, startDesk } from './fixture.js';

const queue = 'desk';

test('a locked queue takes events and acknowledgements, and hands out nothing until the lock ends', async () => {
  const { queues, events, open, lock, publishOrders, ids } = await startDesk(2);
  const desk = await open(queue);
  await desk.receive(1);
  const held = await lock();
  await desk.acknowledge(1n);
  await publishOrders([3]);
  expect([await desk.ids(), await ids()]).toEqual([[], [2, 3]]);
  expect((await queues.browseQueue({ queue })).page!.lock).toMatchObject({ locked: true });
  const waiting = events.receive({ session: desk.session, maxEvents: 9, format, wait: { seconds: 60n } });
  await queues.closeBrowser(held);
  expect((await waiting).events.map(idOf)).toEqual([2, 3]);
});

test("a lock refuses clearing, destroying, disconnecting, and others' locks and repairs", async () => {
  const { server, queues, lock, admin, ids } = await startDesk(2);
  const clients = server.service(ClientService);
  const held = await lock();
  const session = await admin();
  for (const attempt of [
    () => clients.clearClientQueue({ clientId: queue }),
    () => clients.deleteClient({ clientId: queue }),
    () => clients.disconnectClient({ clientId: queue, sessions: { case: 'all', value: true } }),
    () => server.service(ClientGroupService).deleteClientGroup({ name: 'desks', force: true }),
    () => queues.openBrowser({ session, queue, lock: true }),
    () => queues.deleteEvents({ queue, receipts: [1n] }),
    () => queues.deleteEvents({ session, queue, receipts: [1n] }),
  ]) {
    await expect(attempt()).rejects.toMatchObject(refused('QUEUE_LOCKED', /session \d+ of/));
  }
  expect((await queues.deleteMatchingEvents({ queue, selection: { all: true }, dryRun: true })).result!.count).toBe(2n);
  await queues.deleteEvents({ ...held, receipts: [1n] });
  expect(await ids()).toEqual([2]);
  expect((await queues.getBrowser(held)).browser!.locked).toBe(true);
});

test('a lock ends when its session times out', async () => {
  const { lock, clock, drain } = await startDesk(1);
  await lock();
  expect(await drain(queue)).toHaveLength(0);
  await clock.advance(61_000);
  expect(await drain(queue)).toHaveLength(1);
});

test('a temporary client that loses its last session under a lock goes when the lock does', async () => {
  const { server, queues, sessions, lock } = await startDesk(0);
  const { session, clientId } = await sessions.openSession({ group: 'desks', temporary: true });
  const held = await lock(clientId);
  await sessions.closeSession({ session });
  await queues.insertEvents({ ...held, events: [order(1)] });
  await queues.closeBrowser(held);
  await expect.poll(() => server.broker.clients.find(clientId)).toBeUndefined();
});

test('an administrator breaks a forgotten lock, and the log says so', async () => {
  const { server, queues, lock, drain } = await startDesk(1);
  const held = await lock();
  expect((await queues.breakQueueLock({ queue })).lock).toMatchObject({ queue, locked: true });
  expect(await drain(queue)).toHaveLength(1);
  await expect(queues.getBrowser(held)).rejects.toMatchObject(refused('BROWSER_NOT_FOUND'));
  await expect(queues.breakQueueLock({ queue })).rejects.toMatchObject(refused('WRONG_STATE'));
  expect(server.logged.find(({ code }) => code === 'QUEUE_LOCK_BROKEN')!.msg).toMatch(
    /broke the lock of "desk".*session \d+/,
  );
});

test('a listener hears of each lock, look and repair', async () => {
  const { server, queues, client } = await startDesk(2);
  await client('parked', { subscriptions: [] });
  const heard: string[] = [];
  server.broker.browsers.listeners.add({
    locked: () => heard.push('['),
    unlocked: () => heard.push(']'),
    touched: (touch, { name }, _actor, events) =>
      heard.push(`${touch} ${name} ${events.map(({ receipt }) => receipt).join()}`),
  });
  await queues.browseQueue({ queue });
  await queues.insertEvents({ queue, events: [order(3)] });
  await queues.replaceEvents({ queue, replacements: [{ receipt: 1n, event: order(9) }] });
  await queues.deleteEvents({ queue, receipts: [2n] });
  await queues.moveEvents({ queue, target: 'parked', selection: { receipts: [3n] } });
  await queues.deleteEvents({ queue, receipts: [2n] }).catch(() => {});
  expect(heard.join(' ')).toBe(
    'peek desk 1,2 [ insert desk 3 ] [ replace desk 1 ] [ delete desk 2 ] [ delete desk 3 insert parked 1 ] [ ]',
  );
});

test('a queue that passed its limit while it was locked sheds when the lock ends', async () => {
  const { queues, client, lock, publishOrders, ids } = await startDesk(2, {
    deadLetterClient: 'morgue',
    queueLimit: { maxLength: 2n, overflow: Overflow.DEAD_LETTER_OLDEST },
  });
  await client('morgue', { subscriptions: [] });
  const held = await lock();
  await publishOrders([3, 4, 5]);
  expect(await ids()).toEqual([1, 2, 3, 4, 5]);
  await queues.closeBrowser(held);
  await expect.poll(() => ids('morgue')).toEqual([1, 2, 3]);
  expect(await ids()).toEqual([4, 5]);
});
