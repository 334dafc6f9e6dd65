import { expect, test, vi } from 'vitest';
import { LifeCycle } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { ORDER, order, startShop } from '../../support/messaging.js';
import { upTo } from '../../support/shop.js';
import { changeUnderWay } from '../fixture.js';

const { QUEUED, DUPLICATE } = Outcome;

test('a publish that names only a group takes one commit, and its numbers count only under a producer id', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const outcome = async (more: object) => (await shop.publish([order(1)], { firstSequence: 1n, ...more })).outcomes[0];
  const decisions = vi.spyOn(shop.server.broker.engine, 'transact');
  expect([await outcome({}), await outcome({})]).toEqual([QUEUED, QUEUED]);
  expect(decisions).toHaveBeenCalledTimes(2);
  expect([await outcome({ producerId: 'p' }), await outcome({ producerId: 'p' })]).toEqual([QUEUED, DUPLICATE]);
  await shop.server.restart();
  expect(await outcome({ producerId: 'p' })).toBe(DUPLICATE);
  expect([await outcome({ producerId: 'q' }), await outcome({ producerId: 'p', group: 'desks' })]).toEqual([
    QUEUED,
    QUEUED,
  ]);
  await expect(outcome({ group: 'nobody' })).rejects.toMatchObject({ reason: 'GROUP_NOT_FOUND' });
  await expect(outcome({ group: '' })).rejects.toMatchObject({ reason: 'INVALID_ARGUMENT' });
});

test('publishes under one unshared client overlap, with each other, with its creation and with its session', async () => {
  const shop = await startShop();
  await shop.client('desk');
  const eight = (more: object) => Promise.all(upTo(8).map((id) => shop.publish([order(id)], more)));
  await eight({ clientId: 'web' });
  await shop.open('web');
  await eight({ clientId: 'web', group: '' });
  expect((await shop.drain('desk')).map(({ event }) => event!.envelope!.publisher)).toEqual(Array(16).fill('web'));
  await expect(eight({ clientId: 'web', group: 'desks' })).rejects.toMatchObject({ reason: 'CLIENT_EXISTS' });
  await expect(eight({ clientId: 'none', group: '' })).rejects.toMatchObject({ reason: 'CLIENT_NOT_FOUND' });

  const { catalog } = shop.server.broker;
  await catalog.change((draft) =>
    draft.putGroup({ name: 'guests', canPublish: [ORDER], lifeCycle: LifeCycle.DESTROY_ON_DISCONNECT }),
  );
  await eight({ clientId: 'guest', group: 'guests' });
  expect([shop.queue('desk').length, catalog.client('guest')]).toEqual([8, undefined]);
});

test('a publish is not taken in the name of a client whose creation has failed', async () => {
  const shop = await startShop();
  const { broker } = shop.server;
  const end = await changeUnderWay(broker, (draft) => draft.putClient({ id: 'web', group: 'tills' }));
  // A busy Broker decides the publish only after that commit.
  const congested = vi.spyOn(broker.engine, 'congested', 'get').mockReturnValue(true);
  const published = shop.publish([order(1)], { clientId: 'web', firstSequence: 1n }).catch((error) => error);
  await expect.poll(() => congested.mock.calls.length).toBeGreaterThan(0);
  congested.mockRestore();
  await end('fails');
  expect(await published).toMatchObject({ reason: 'SESSION_ENDED' });
  expect(broker.producers.last('web', '')).toBe(0);
});
