import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { ORDER, order } from '../../support/messaging.js';
import { range, refused, startDesk } from './fixture.js';

const queue = 'desk';
const fromRome = { filters: [{ type: ORDER, filter: 'city = "Rome"' }] };
const everything = { all: true };

/** A desk that has rejected all its orders, which now are in the queue "dead". */
async function startWithDeadLetters(count: number, orderType = {}) {
  const shop = await startDesk(count, {}, orderType);
  await shop.client('dead', { group: 'tills', subscriptions: [] });
  await shop.server.broker.catalog.change((draft) =>
    draft.putGroup({ ...draft.requireGroup('desks'), deadLetterClient: 'dead' }),
  );
  const desk = await shop.open(queue);
  for (let events; (events = await desk.receive(5000)).length > 0;) {
    const receipts = events.map(({ receipt }) => receipt);
    await shop.events.giveBack({
      session: desk.session,
      giveBack: { receipts, fate: { case: 'deadLetterReason', value: 'no' } },
    });
  }
  await desk.close();
  return shop;
}

test('deleting by filter does what its dry run counted, and spares what arrived since', async () => {
  const { queues, publishOrders, ids, repairsLogged } = await startDesk(2500);
  const { count, beforeReceipt } = (await queues.deleteMatchingEvents({ queue, selection: fromRome, dryRun: true }))
    .result!;
  expect([count, await ids()]).toEqual([1250n, range(1, 2500)]);
  await publishOrders([2502]);
  const { result } = await queues.deleteMatchingEvents({ queue, selection: { ...fromRome, beforeReceipt } });
  expect(result).toMatchObject({ count, skipped: [] });
  expect(await ids()).toEqual([...range(1, 2500).filter((id) => id % 2), 2502]);
  expect(repairsLogged()).toEqual([expect.stringContaining('deleted 1250 events (by filter)')]);
});

test('an empty selection is refused, and never means all', async () => {
  const { queues, ids } = await startDesk(1);
  for (const selection of [undefined, {}, { ...fromRome, all: true }]) {
    await expect(queues.deleteMatchingEvents({ queue, selection })).rejects.toMatchObject(refused('INVALID_ARGUMENT'));
  }
  expect(await ids()).toEqual([1]);
});

test('a move keeps the order, and leaves what is held or has no room', async () => {
  const { server, queues, client, open, ids } = await startDesk(10);
  await server.broker.catalog.change((draft) =>
    draft.putGroup({ name: 'small', canSubscribe: [ORDER], queueLimit: { maxLength: 2n } }),
  );
  await client('parked', { group: 'small', subscriptions: [] });
  await (await open(queue)).receive(2);
  const { result } = await queues.moveEvents({ queue, target: 'parked', selection: fromRome });
  expect(result).toMatchObject({
    count: 2n,
    skipped: [
      { reason: 'EVENT_HELD', count: 1n },
      { reason: 'QUEUE_FULL', count: 2n },
    ],
  });
  await server.restart();
  expect([await ids(), await ids('parked')]).toEqual([
    [1, 2, 3, 5, 7, 8, 9, 10],
    [4, 6],
  ]);
});

test('a move needs another queue, whose group may receive the events', async () => {
  const { queues, client, ids } = await startDesk(1);
  await client('till', { group: 'tills', subscriptions: [] });
  const move = (target: string) => queues.moveEvents({ queue, target, selection: everything });
  await expect(move(queue)).rejects.toMatchObject(refused('INVALID_ARGUMENT'));
  await expect(move('')).rejects.toMatchObject(refused('QUEUE_NOT_FOUND'));
  expect((await move('till')).result).toMatchObject({ count: 0n, skipped: [{ reason: 'TYPE_NOT_PERMITTED' }] });
  expect(await ids()).toEqual([1]);
});

test('events move to a volatile queue and back, with the quotas following', async () => {
  const { server, queues, client, ids } = await startDesk(3);
  await server.broker.catalog.change((draft) =>
    draft.putGroup({ name: 'light', canSubscribe: [ORDER], storageType: StorageType.VOLATILE }),
  );
  await client('memory', { group: 'light', subscriptions: [] });
  const { quota } = server.broker.engine;
  const bytes = quota.storedBytes;
  await queues.moveEvents({ queue, target: 'memory', selection: everything });
  expect(quota.storedBytes).toBe(0);
  expect(quota.volatileBytes).toBeGreaterThan(bytes);
  await queues.moveEvents({ queue: 'memory', target: queue, selection: { receipts: [3n, 1n, 2n] } });
  expect([quota.storedBytes, quota.volatileBytes]).toEqual([bytes, 0]);
  await server.restart();
  expect(await ids()).toEqual([1, 2, 3]);
});

test('dead letters go back mended and start afresh, and those with nowhere to go stay', async () => {
  const { server, queues, clock, all, ids } = await startWithDeadLetters(3, { timeToLive: durationFromMs(10_000) });
  await clock.advance(20_000);
  await queues.replaceEvents({ queue: 'dead', replacements: [{ receipt: 2n, event: order(20) }] });
  await queues.resendDeadLetters({ queue: 'dead', selection: { receipts: [1n, 2n] } });
  expect(await ids()).toEqual([1, 20]);
  const [{ queued, expireTime }] = await all();
  expect([queued.deadLetter, queued.redeliveryCount]).toEqual([undefined, 0]);
  expect(Number(expireTime.seconds)).toBe(Math.floor(clock.now() / 1000) + 10);

  const resend = async (from: string) =>
    (await queues.resendDeadLetters({ queue: from, selection: everything })).result;
  expect(await resend(queue)).toMatchObject({ count: 0n, skipped: [{ reason: 'WRONG_STATE', count: 2n }] });
  await server.service(ClientService).deleteClient({ clientId: queue });
  expect(await resend('dead')).toMatchObject({ count: 0n, skipped: [{ reason: 'QUEUE_NOT_FOUND' }] });
  expect(await ids('dead')).toEqual([3]);
});

test('a bulk resend that is cancelled leaves each event in exactly one of the two queues', async () => {
  const { queues, ids, queue: queueOf, repairsLogged } = await startWithDeadLetters(4000);
  const cancel = new AbortController();
  queueOf(queue).onArrival(() => cancel.abort());
  const resending = queues.resendDeadLetters({ queue: 'dead', selection: everything }, { signal: cancel.signal });
  await expect(resending).rejects.toMatchObject(refused('CANCELLED'));
  await expect.poll(repairsLogged).toHaveLength(1);
  expect([...(await ids()), ...(await ids('dead'))]).toEqual(range(1, 4000));
});

test('a bulk repair whose lock is broken stops, and says how far it came', async () => {
  const { server, queues, ids, queue: queueOf, repairsLogged } = await startWithDeadLetters(1500);
  const { browsers } = server.broker;
  const dead = browsers.queue('dead');
  queueOf(queue).onArrival(() => browsers.locks.break(dead, browsers.locks.holderOf(dead)!.actor));
  const resending = queues.resendDeadLetters({ queue: 'dead', selection: everything });
  await expect(resending).rejects.toMatchObject({ reason: 'LOCK_NOT_HELD', metadata: { done: '1024' } });
  expect([await ids(), await ids('dead')]).toEqual([range(1, 1024), range(1025, 1500)]);
  expect(repairsLogged()).toEqual([expect.stringContaining('sent back 1024 events (all) before it was stopped')]);
});
