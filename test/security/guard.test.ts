import { create } from '@bufbuild/protobuf';
import { expect, onTestFinished, test } from 'vitest';
import { AclSchema } from '../../gen/ts/waybill/v1/common_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { PERMISSIONS } from '../../src/rpc/permissions.js';
import { startSecuredServer } from '../support/secured.js';
import { collect } from '../support/shop.js';

/** A raw method and a raw stream for a Broker's administrators, with handlers that check nothing themselves. */
async function startWithRawMethods(onRequest = (_call) => {}) {
  const service = { ...EventService, name: 'RawService' };
  service.methods = EventService.methods.map((method) => ({ ...method, parent: service }));
  Object.assign(PERMISSIONS, { RawService: { Publish: 'broker-admin', PublishStream: 'broker-admin' } });
  onTestFinished(() => void Reflect.deleteProperty(PERMISSIONS, 'RawService'));
  const seen: unknown[] = [];
  const handlers = {
    publish(request, call) {
      onRequest(call);
      seen.push(request);
      return {};
    },
    async *publishStream(requests) {
      for await (const request of requests) yield (seen.push(request), {});
    },
  };
  const server = await startSecuredServer({ services: [{ service, handlers, raw: ['publish', 'publishStream'] }] });
  const { catalog } = await server.server.brokers.create('bobs');
  const appoint = (user: string) =>
    catalog.change((draft) =>
      draft.putGroup({ ...draft.requireGroup('admin'), acl: create(AclSchema, { users: [user] }) }),
    );
  await appoint('bob');
  return {
    seen,
    appoint,
    bob: server.as('bob').service(EventService),
    alice: server.as('alice').service(EventService),
  };
}

const denied = { reason: 'PERMISSION_DENIED' };

test('the Broker of a raw request is checked before the handler sees it', async () => {
  const { bob, seen } = await startWithRawMethods();
  await expect(bob.publish({ broker: 'default' })).rejects.toMatchObject(denied);
  expect(seen).toEqual([]);
  await bob.publish({ broker: 'bobs' });
  expect(seen).toEqual([expect.any(Buffer)]);
});

test('a handler cannot reach a Broker that its caller does not administer', async () => {
  const { bob } = await startWithRawMethods((call) => call.broker({ broker: 'default' }));
  await expect(bob.publish({ broker: 'bobs' })).rejects.toMatchObject(denied);
});

test('a stream is checked at its first request, and at each later one that names a Broker', async () => {
  const { bob, alice, seen } = await startWithRawMethods();
  await expect(collect(alice.publishStream([]))).rejects.toMatchObject(denied);
  await expect(collect(bob.publishStream([{}]))).rejects.toMatchObject(denied);
  expect(seen).toHaveLength(0);
  const requests = [{ broker: 'bobs' }, {}, { broker: 'default' }];
  await expect(collect(bob.publishStream(requests))).rejects.toMatchObject(denied);
  expect(seen).toHaveLength(2);
});

test("a stream ends when its caller is taken off the Broker's admin ACL", async () => {
  const { bob, appoint } = await startWithRawMethods();
  async function* oneAndWait() {
    yield { broker: 'bobs' };
    await new Promise(() => {});
  }
  const replies = bob.publishStream(oneAndWait());
  await replies.next();
  await appoint('alice');
  await expect(replies.next()).rejects.toMatchObject(denied);
});
