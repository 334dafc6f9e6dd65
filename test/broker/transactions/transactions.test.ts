import { create, toBinary } from '@bufbuild/protobuf';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { expect, test, vi } from 'vitest';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { Overflow } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { TransactionAction } from '../../../gen/ts/waybill/v1/transaction_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { Catalog } from '../../../src/broker/catalog/catalog.js';
import { batchOf } from '../../../src/broker/publish/publisher.js';
import { Federation } from '../../../src/federation/federation.js';
import { Engine } from '../../../src/queue/engine.js';
import { eventType } from '../../support/event-types.js';
import { idOf, order, ORDER, REFUND, startShop } from '../../support/messaging.js';
import { changeUnderWay } from '../fixture.js';

const refund = (id: number) => ({ ...order(id), type: REFUND });

/** "worker" holds order 1, in an open transaction that acknowledges it and publishes refund 2 for "bank". */
async function begun(...settings: Parameters<typeof startShop>) {
  const shop = await startShop(...settings);
  await shop.client('worker');
  await shop.client('bank', { subscriptions: [{ type: REFUND }] });
  await shop.publish([order(1)]);
  const service = shop.server.service(TransactionService);
  const worker = await shop.open('worker');
  await worker.receive();
  async function begin(more = {}) {
    const { transaction } = await service.beginTransaction({ session: worker.session, externalId: 'xid', ...more });
    const named = { session: worker.session, transactionId: transaction!.id };
    await service.addToTransaction({ ...named, events: [refund(2)], acknowledge: [1n] });
    return named;
  }
  const lengths = () => [shop.queue('worker').length, shop.queue('bank').length];
  const listed = async (flags = '') => (await shop.server.cli(`transaction list --json${flags}`)).json();
  return { ...shop, service, worker, begin, lengths, listed };
}

test('nothing takes effect before the commit, and all does with it', async () => {
  const shop = await begun();
  const named = await shop.begin();
  expect(shop.lengths()).toEqual([1, 0]);
  await expect(shop.worker.acknowledge(1n)).rejects.toMatchObject({ reason: 'EVENT_NOT_HELD' });
  expect((await shop.service.commitTransaction(named)).outcomes).toEqual([Outcome.QUEUED]);
  expect(shop.lengths()).toEqual([0, 1]);
  await expect(shop.service.commitTransaction(named)).rejects.toMatchObject({ reason: 'TRANSACTION_NOT_FOUND' });
});

test.each(['open', 'prepared'])(
  'aborting an %s transaction gives its events back and publishes nothing',
  async (state) => {
    const shop = await begun();
    const named = await shop.begin();
    if (state === 'prepared') await shop.service.prepareTransaction(named);
    await shop.service.abortTransaction(named);
    expect(await shop.worker.receive()).toMatchObject([{ receipt: 1n, redeliveryCount: 1 }]);
    await shop.server.restart();
    expect([shop.lengths(), await shop.listed()]).toEqual([[1, 0], []]);
  },
);

test('an addition that is refused adds nothing, and the transaction goes on', async () => {
  const shop = await begun();
  const named = await shop.begin();
  const add = (more: object) => shop.service.addToTransaction({ ...named, events: [refund(3)], ...more });
  await expect(add({ acknowledge: [9n] })).rejects.toMatchObject({ reason: 'EVENT_NOT_HELD' });
  await expect(add({ events: [refund(3), { type: 'No::Such' }] })).rejects.toMatchObject({
    reason: 'EVENT_TYPE_NOT_FOUND',
  });
  await expect(shop.service.beginTransaction({ ...named, externalId: 'xid' })).rejects.toMatchObject({
    reason: 'TRANSACTION_EXISTS',
  });
  await shop.service.prepareTransaction(named);
  await expect(add({})).rejects.toMatchObject({ reason: 'WRONG_STATE' });
  await shop.service.commitTransaction(named);
  expect((await shop.drain('bank')).map(idOf)).toEqual([2]);
});

test('one call acknowledges and publishes, or does neither', async () => {
  const shop = await begun();
  const run = (...events: object[]) =>
    shop.service.runTransaction({ session: shop.worker.session, acknowledge: [1n], events, keepOnFailure: true });
  await expect(run(refund(2), { type: 'No::Such' })).rejects.toMatchObject({ reason: 'EVENT_TYPE_NOT_FOUND' });
  expect(shop.lengths()).toEqual([1, 0]);
  await run(refund(2));
  expect(shop.lengths()).toEqual([0, 1]);
});

test("a session's end aborts what it has not prepared", async () => {
  const shop = await begun();
  await shop.begin();
  await shop.worker.close();
  expect([(await shop.drain('worker')).map(idOf), shop.lengths(), await shop.listed()]).toEqual([[1], [0, 0], []]);
});

test('a prepared transaction outlives a restart, keeps its events from consumers, and is found by its own client alone', async () => {
  const shop = await begun();
  const { transactionId } = await shop.begin();
  await shop.service.prepareTransaction({ session: shop.worker.session, transactionId });
  await shop.server.restart();
  const [worker, bank] = [await shop.open('worker'), await shop.open('bank')];
  const recover = async ({ session }: { session: string }, externalId = 'xid') =>
    (await shop.service.recoverTransactions({ session, externalId })).transactions.map(({ id }) => id);
  expect(await worker.ids()).toEqual([]);
  expect([await recover(worker), await recover(worker, 'other'), await recover(bank)]).toEqual([
    [transactionId],
    [],
    [],
  ]);
  await expect(shop.service.commitTransaction({ session: bank.session, transactionId })).rejects.toMatchObject({
    reason: 'TRANSACTION_NOT_FOUND',
  });

  await shop.server.cli('transaction settings --recover-mode global');
  expect(await recover(bank)).toEqual([transactionId]);
  await shop.service.commitTransaction({ session: bank.session, transactionId });
  expect([shop.lengths(), await bank.ids()]).toEqual([[0, 1], [2]]);
});

test('a prepared transaction keeps volatile events too, and does not touch a later client of the same id', async () => {
  const shop = await begun({}, { storageType: StorageType.VOLATILE });
  const named = await shop.begin();
  await shop.service.addToTransaction({ ...named, events: [order(3)] });
  await shop.service.prepareTransaction(named);
  await shop.server.broker.catalog.change((draft) => draft.deleteClient('worker'));
  await shop.client('worker', { subscriptions: [{ type: '*' }] });
  await shop.publish([refund(9)]);
  await shop.server.restart();
  await shop.server.cli(`transaction commit ${named.transactionId} --yes`);
  expect((await shop.drain('worker')).map(idOf)).toEqual([9, 2, 3]);
});

test('a full queue refuses a prepare, but neither that nor a quota refuses the commit after one', async () => {
  const shop = await begun({ queueLimit: { maxLength: 1n } });
  const named = await shop.begin();
  await shop.publish([refund(8)]);
  await expect(shop.service.prepareTransaction(named)).rejects.toMatchObject({ reason: 'QUEUE_FULL' });
  await shop.drain('bank');
  await shop.service.prepareTransaction(named);
  await shop.publish([refund(9)]);
  await shop.server
    .service(BrokerService)
    .updateBroker({ settings: { maxStoredBytes: 1n }, updateMask: { paths: ['max_stored_bytes'] } });
  await shop.service.commitTransaction(named);
  expect((await shop.drain('bank')).map(idOf)).toEqual([9, 2]);
  await expect.poll(() => shop.server.broker.engine.quota.storedBytes).toBe(0);
});

test('a type cannot be destroyed under a transaction that publishes it', async () => {
  const shop = await begun();
  await shop.service.prepareTransaction(await shop.begin());
  const destroy = (name: string) =>
    shop.server.broker.catalog.change((draft) => draft.deleteType(name), { force: true });
  await expect(destroy(REFUND)).rejects.toMatchObject({ reason: 'HAS_DEPENDENTS' });
  await destroy(ORDER);
});

test.each([
  ['succeeds', 'EVENT_TYPE_NOT_FOUND'],
  ['fails', 'STORE_FAILED'],
] as const)(
  'an addition behind the destruction of its type, which %s, is refused with %s',
  async (outcome, refusal) => {
    const shop = await begun();
    const { broker } = shop.server;
    await shop.service.beginTransaction({ session: shop.worker.session });
    const [transaction] = broker.transactions.all();
    const finish = await changeUnderWay(broker, (draft) => draft.deleteType(REFUND));
    const add = () => transaction.add(batchOf([toBinary(EventSchema, create(EventSchema, refund(2)))]), []);
    const steps = Promise.allSettled([add(), transaction.prepare()]);
    await new Promise(setImmediate);
    await finish(outcome);
    const [added] = await steps;
    expect(added).toMatchObject({ reason: { reason: refusal } });
    if (outcome === 'fails') await add();
    await shop.service.commitTransaction({ session: shop.worker.session, transactionId: transaction.info.id });
    expect((await shop.drain('bank')).map(idOf)).toEqual(outcome === 'fails' ? [2] : []);
  },
);

test('a late commit that meets the forgetting of its transaction leaves the queue flowing', async () => {
  const shop = await begun();
  await shop.service.prepareTransaction(await shop.begin());
  const { transactions } = shop.server.broker;
  const [transaction] = transactions.all();
  await transactions.force([transaction.info.id], TransactionAction.ABORT, 'a test');
  await shop.worker.close();

  const late = transaction.settle(TransactionAction.ABORT);
  // The forgetting is decided while the refusal is on its way, and commits after it.
  const forgetting = new Promise(
    (resolve) =>
      void shop.server.broker.engine.transact((work) => work.onCommit(() => resolve(transactions.forget('all')))),
  );
  await expect(late).rejects.toMatchObject({ reason: 'HEURISTIC_OUTCOME' });
  await forgetting;
  expect(transaction.session!.client.queue.suspended).toBe(false);
});

test('an open transaction is aborted at its timeout, and its session is told', async () => {
  const shop = await begun();
  const named = await shop.begin({ prePrepareTimeout: durationFromMs(500) });
  shop.clock.advance(500);
  expect([await shop.worker.ids(), await shop.listed()]).toEqual([[1], []]);
  await expect(shop.service.commitTransaction(named)).rejects.toMatchObject({ reason: 'TRANSACTION_ABORTED' });
});

test.each([
  ['commit', 'committed', [0, 1]],
  ['abort', 'aborted', [1, 0]],
])(
  'a prepared transaction that times out is %s by rule, logged, reported and listed until forgotten',
  async (action, outcome, lengths) => {
    const shop = await begun();
    await shop.server.cli(`transaction settings --post-prepare-timeout 1h --timeout-action ${action}`);
    const named = await shop.begin();
    await shop.service.prepareTransaction(named);
    await shop.server.restart();
    shop.clock.advance(3600_000);
    await expect.poll(() => shop.server.logged.at(-1)?.msg).toContain(`was ${outcome} by its timeout`);
    await shop.server.restart();
    expect(shop.lengths()).toEqual(lengths);
    const asking = shop.service.commitTransaction({ ...named, session: (await shop.open('worker')).session });
    await expect(asking).rejects.toMatchObject({ reason: 'HEURISTIC_OUTCOME', metadata: { outcome } });
    expect(await shop.listed(' --heuristic')).toMatchObject([
      { externalId: 'xid', heuristicCause: 'HEURISTIC_CAUSE_TIMEOUT' },
    ]);
    await shop.server.cli('transaction forget --all --yes');
    await shop.server.restart();
    expect(await shop.listed()).toEqual([]);
  },
);

test('an administrator can abort an open transaction but not commit or forget it', async () => {
  const shop = await begun();
  const { transactionId } = await shop.begin();
  for (const verb of ['commit', 'forget'])
    expect((await shop.server.cli(`transaction ${verb} ${transactionId} --yes`)).status).not.toBe(0);
  expect((await shop.server.cli(`transaction abort ${transactionId} 7 --yes`)).stderr).toContain('no transaction 7');
  expect([await shop.listed(' --client bank'), await shop.listed(' --client worker')]).toMatchObject([
    [],
    [{ state: 'TRANSACTION_STATE_OPEN' }],
  ]);
  await shop.server.cli(`transaction abort ${transactionId} --yes`);
  expect(await shop.worker.ids()).toEqual([1]);
  expect((await shop.server.cli('transaction list')).stdout).toContain('heuristically aborted');
});

test('transactions are limited in number, with an alert before the limit', async () => {
  const shop = await begun();
  expect((await shop.server.cli('transaction settings --max-transactions 5')).stdout).toMatch(/Max transactions:\s+5/);
  const begin = () => shop.service.beginTransaction({ session: shop.worker.session });
  for (let count = 0; count < 5; count++) await begin();
  expect(shop.server.logged.filter(({ code }) => code === 'TRANSACTIONS_HIGH')).toHaveLength(1);
  await expect(begin()).rejects.toMatchObject({ reason: 'QUOTA_EXCEEDED' });
});

test('a transaction that timed out keeps neither its external id nor its place under the limit', async () => {
  const shop = await begun();
  expect((await shop.server.cli('transaction settings --max-transactions 2')).status).toBe(0);
  for (const externalId of ['a', 'a', 'b', 'c']) {
    await shop.begin({ externalId, prePrepareTimeout: durationFromMs(500) });
    shop.clock.advance(500);
    expect(await shop.worker.ids()).toEqual([1]);
  }
});

test('a queue that is past its limit at a start sheds nothing that a prepared transaction acknowledges', async () => {
  const shop = await begun({
    deadLetterClient: 'dead',
    queueLimit: { maxLength: 2n, overflow: Overflow.DEAD_LETTER_OLDEST },
  });
  await shop.client('dead', { group: 'tills', subscriptions: [] });
  const named = await shop.begin();
  await shop.service.prepareTransaction(named);
  await shop.publish([order(3)]);
  await shop.worker.receive();
  await shop.server.broker.catalog.change((draft) => {
    const desks = draft.group('desks')!;
    draft.putGroup({ ...desks, queueLimit: { ...desks.queueLimit!, maxLength: 1n } });
  });
  await shop.server.restart();
  await expect.poll(() => shop.queue('dead').length).toBe(1);
  await shop.service.commitTransaction({ ...named, session: (await shop.open('worker')).session });
  expect((await shop.drain('dead')).map(idOf)).toEqual([3]);
  expect(shop.lengths()).toEqual([0, 1]);
});

test('a start that outlasts a round of upkeep drops no dead letter, and nothing that a transaction acknowledges', async () => {
  const shop = await begun({ deadLetterClient: 'dead' }, { timeToLive: durationFromMs(1000) });
  await shop.client('dead', { group: 'tills', subscriptions: [] });
  await shop.service.prepareTransaction(await shop.begin());
  await shop.publish([order(3)]);
  const opening = vi.spyOn(Engine, 'open');
  const { load } = Catalog.prototype;
  const slow = vi.spyOn(Catalog.prototype, 'load').mockImplementationOnce(async function (this: Catalog, store) {
    shop.clock.advance(2000);
    await (await opening.mock.results[0].value).upkeep();
    return load.call(this, store);
  });
  await shop.server.restart().finally(() => [slow, opening].forEach((spy) => spy.mockRestore()));
  await shop.server.broker.engine.upkeep();
  expect((await shop.drain('dead')).map(idOf)).toEqual([3]);
  expect(shop.lengths()).toEqual([1, 0]);
});

test('a stop counts the acknowledgements of a transaction that its timeout is committing', async () => {
  const shop = await begun();
  await shop.server.cli('transaction settings --post-prepare-timeout 1h --timeout-action commit');
  await shop.service.prepareTransaction(await shop.begin());
  const { transactions } = shop.server.broker;
  const stop = transactions.stop.bind(transactions);
  vi.spyOn(transactions, 'stop').mockImplementationOnce(() => (shop.clock.advance(3600_000), stop()));
  await shop.server.restart();
  expect(shop.lengths()).toEqual([0, 1]);
  expect(shop.server.broker.clients.get('worker').tally.acknowledged).toBe(1);
});

test('a timeout commits nothing until the links of a starting Broker have started', async () => {
  const shop = await begun();
  await shop.server.cli('transaction settings --post-prepare-timeout 1s --timeout-action commit');
  await shop.service.prepareTransaction(await shop.begin());
  const { start } = Federation.prototype;
  const slow = vi.spyOn(Federation.prototype, 'start').mockImplementationOnce(async function (this: Federation) {
    const { catalog } = this.broker;
    shop.clock.advance(1000);
    await catalog.change((draft) => draft.putGroup({ name: 'late', canSubscribe: [REFUND] }));
    await catalog.change((draft) => draft.putClient({ id: 'late', group: 'late', subscriptions: [{ type: REFUND }] }));
    await start.call(this);
  });
  await shop.server.restart().finally(() => slow.mockRestore());
  await expect.poll(() => shop.lengths()).toEqual([0, 1]);
  expect((await shop.drain('late')).map(idOf)).toEqual([2]);
});

test('an unknown field that the type gains after the prepare neither refuses the commit nor reaches a filter', async () => {
  const shop = await begun({}, { allowUnknownFields: true });
  const named = await shop.begin();
  const events = [Uint8Array.of(8, 5, 0x20, 7), Uint8Array.of(8, 6, 0x22, 1, 0xff)].map((value) => ({
    type: ORDER,
    body: { case: 'payload' as const, value },
  }));
  await shop.service.addToTransaction({ ...named, events });
  await shop.service.prepareTransaction(named);
  await shop.server.broker.catalog.change((draft) =>
    draft.putType(eventType(ORDER, 'int id', 'string city', 'string note', 'int floor')),
  );
  await shop.client('ground', { subscriptions: [{ type: ORDER, filter: 'id > 4 and floor = 0' }] });
  await shop.service.commitTransaction(named);
  expect((await shop.drain('ground')).map(idOf)).toEqual([5, 6]);
});
