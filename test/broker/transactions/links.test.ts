import { expect, test, vi } from 'vitest';
import { SessionService } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import { Federation } from '../../../src/federation/federation.js';
import { startNode, unite } from '../../federation/site.js';
import { FakeClock } from '../../support/fake-clock.js';
import { order, REFUND } from '../../support/messaging.js';

test('a transaction that its timeout commits at a start reaches the subscribers of other Brokers', async () => {
  const clock = new FakeClock(Date.now());
  const [a, b] = await unite('Europe', [await startNode('A', { clock }), await startNode('B')]);
  await b.subscribe('desk');
  await a.server.cli('transaction settings --post-prepare-timeout 1s --timeout-action commit');
  const service = a.server.service(TransactionService);
  const { session } = await a.server.service(SessionService).openSession({ group: 'desks' });
  const transactionId = (await service.beginTransaction({ session })).transaction!.id;
  await service.addToTransaction({ session, transactionId, events: [order(1)] });
  await service.prepareTransaction({ session, transactionId });
  const { load } = Federation.prototype;
  const slow = vi.spyOn(Federation.prototype, 'load').mockImplementationOnce(async function (this: Federation) {
    clock.advance(1000);
    await this.broker.store.usage();
    return load.call(this);
  });
  await a.server.restart().finally(() => slow.mockRestore());
  expect(await b.ids('desk', 1)).toEqual([1]);
});

test("another member's destruction of a type waits for a transaction, and is logged once", async () => {
  const [a, b] = await unite('Europe', [await startNode('A'), await startNode('B')]);
  await b.subscribe('desk', '', 'Shop::*');
  const service = b.server.service(TransactionService);
  const { session } = await b.server.service(SessionService).openSession({ group: 'desks' });
  const named = { session, transactionId: (await service.beginTransaction({ session })).transaction!.id };
  await service.addToTransaction({ ...named, events: [{ ...order(1), type: REFUND }] });
  await service.prepareTransaction(named);

  await a.types.deleteEventTypes({ names: [REFUND], force: true });
  await a.order(2);
  for (let attempt = 0; attempt < 3; attempt++)
    await a.territories.restartForwarding({ links: { case: 'all', value: true } });

  expect(a.server.logged.filter(({ msg }) => msg.includes('Commit or abort it first'))).toHaveLength(1);
  await service.commitTransaction(named);
  expect([await b.ids('desk', 2), await b.fields(REFUND)]).toEqual([[1, 2], undefined]);
});
