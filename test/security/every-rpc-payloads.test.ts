// The walk of every-rpc.test.ts with the real handlers, over queues whose payloads are marked.
import { create, type DescMethod, toBinary } from '@bufbuild/protobuf';
import { expect, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { EventFormat } from '../../gen/ts/waybill/v1/event_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { TransactionService } from '../../gen/ts/waybill/v1/transaction_service_pb.js';
import { permissionOf } from '../../src/rpc/permissions.js';

import { SERVICES } from '../../src/rpc/services.js';
import type { Channel } from '../../src/transport/channel.js';
import type { Credentials } from '../../src/transport/credentials.js';
import { field } from '../support/event-types.js';
import { passwordOf } from '../support/secured.js';
import { startSite } from './fixture.js';

const DESTRUCTIVE = /^(Clear|Disconnect|Close|Delete)/;
const RPCS = SERVICES.flatMap(({ service }) => service.methods).toSorted(
  (a, b) => Number(DESTRUCTIVE.test(a.name)) - Number(DESTRUCTIVE.test(b.name)),
);

/** "open" has no ACL. "listed" has the user "alice" and the claimed group "staff". The owner is "alice" of "local". */
const CLIENTS = ['open', 'listed'].flatMap((group) => [
  { id: `${group}-owned`, group, owner: { user: 'alice', authenticator: 'local' } },
  { id: `${group}-unowned`, group },
]);

/** Each marker names a client whose queue has it, or a group to whose new clients it is published. */
const OPEN = ['open', 'open-unowned', 'open-later'];
const LISTED = ['listed', 'listed-unowned', 'listed-later'];
const ALL = [...OPEN, ...LISTED, 'open-owned', 'listed-owned'];

/** Who sees which markers while groups without an ACL are open. When they are closed, only administrators see theirs. */
const CALLERS: { name: string; user?: string; claims?: object; sees: string[] }[] = [
  { name: 'an anonymous caller', sees: OPEN },
  { name: 'a stranger', user: 'carol', sees: OPEN },
  { name: "another Broker's administrator", user: 'bob', sees: OPEN },
  { name: 'a monitor', user: 'monitor', sees: ['open'] },
  { name: 'the owner', user: 'alice', sees: ALL },
  { name: 'a stranger by token', claims: {}, sees: OPEN },
  { name: 'a monitor by token', claims: { groups: ['watchers'] }, sees: ['open'] },
  { name: 'a member of the claimed group', claims: { groups: ['staff'] }, sees: [...OPEN, ...LISTED] },
  { name: "the owner's namesake by token", claims: { sub: 'alice' }, sees: [...OPEN, ...LISTED] },
  {
    name: 'an administrator by token',
    claims: { groups: ['ops'] },
    sees: [...OPEN, 'open-owned', 'listed-owned', 'listed-unowned', 'listed-later', 'history', 'log'],
  },
];

const marked = (mark: string, type = 'Note', envelope = {}) => ({
  type,
  envelope,
  body: { case: 'fields' as const, value: { text: `<<${mark}>>` } },
});
const marksIn = (text: string) => [...new Set([...text.matchAll(/<<([\w-]+)>>/g)].map(([, mark]) => mark))].sort();

/** Fills whichever fields of a request would lead to a client, by its id or by a session on it. */
function requestsFor(method: DescMethod, id: string, session: string) {
  const selection =
    method.parent.name === 'HistoryService' ? { filters: [{ type: '*' }], sinceTime: {} } : { all: true };
  const common = {
    ...{
      type: 'Note',
      format: EventFormat.FIELDS,
      credit: 10,
      recent: true,
      fromNumber: method.name.startsWith('Poll') ? 1n : 0n,
    },
    ...{ queue: id, client: { id, appName: 'changed' }, updateMask: { paths: ['app_name'] } },
    ...{ subscriptions: [{ type: 'Order' }], sessions: { case: 'all', value: true }, selection },
  };
  const fits = (values: object) =>
    Object.fromEntries(
      Object.entries(values).filter(([name, value]) => {
        const member = method.input.members.find(({ localName }) => localName === name);
        const plain = member?.kind === 'field' && ['scalar', 'enum'].includes(member.fieldKind);
        return member && plain === (typeof value !== 'object');
      }),
    );
  const request = (values: object) => toBinary(method.input, create(method.input, fits({ ...common, ...values })));
  return [request({ clientId: id }), request({ session })];
}

/** Makes a call, and writes down all that comes back. Resolves at its end or, if it would go on, at its first answer. */
function overhear(channel: Channel, method: DescMethod, request: Uint8Array, heard: string[]) {
  return new Promise<void>((done) => {
    const onMessage = (bytes: Buffer) => {
      heard.push(`${method.name} ${bytes.toString('latin1')}`);
      if (method.methodKind === 'server_streaming') done();
    };
    const onEnd = (error?: Error) => done(void heard.push(`${error?.message} ${JSON.stringify(error)}`));
    const stream = channel.open(method, { onMessage, onEnd });
    stream.write(request);
    stream.end();
    // It has nothing to say until something is logged.
    if (method.name === 'FollowLog') done();
  });
}

test.each([false, true])(
  'no reply, trace, log entry or metric shows a payload to one who may not see it (closed groups: %s)',
  { timeout: 120_000 },
  async (closedGroups) => {
    const { server, issuer, admin, connect, setSecurity, run } = await startSite({
      http: { host: '127.0.0.1', port: 0 },
    });
    await setSecurity({
      closedGroups,
      adminAcl: { users: ['admin'], claimedGroups: ['ops'] },
      monitorAcl: { users: ['monitor'], claimedGroups: ['watchers'] },
    });
    await admin.service(BrokerService).createBroker({ name: 'other' });
    await run(`acl set group admin --users bob --server other@${server.status().tlsAddress}`);
    await run('broker set --event-logging on');
    await admin.service(ChangeService).changeDefinitions({
      eventTypes: [
        ...['Note', 'open::News', 'listed::News'].map((name) => ({ name, fields: [field('string text')] })),
        { name: 'Past', fields: [field('string text')], history: { maxBytes: 10_000n } },
      ],
      clientGroups: [
        { name: 'source', canPublish: ['Note', 'Past', 'open::News', 'listed::News'], acl: { users: ['admin'] } },
        { name: 'logged', canPublish: ['Note'], logPublish: ['Note'], acl: { users: ['admin'] } },
        { name: 'open', canPublish: ['Note'], canSubscribe: ['Note', 'Order', 'open::News'] },
        {
          name: 'listed',
          canPublish: ['Note'],
          canSubscribe: ['Note', 'Order', 'listed::News'],
          acl: { users: ['alice'], claimedGroups: ['staff'] },
        },
      ],
    });
    const [events, clients] = [admin.service(EventService), admin.service(ClientService)];
    const alice = server.as('alice').service(SessionService);
    const publish = (...list: object[]) => events.publish({ group: 'source', events: list });
    await publish(marked('history', 'Past'));
    await events.publish({ group: 'logged', events: [marked('log')] });
    await expect(
      publish({ type: 'Note', body: { case: 'fields', value: { text: ['<<refused>>'] } } }),
    ).rejects.toThrow();
    const { session: source } = await admin.service(SessionService).openSession({ group: 'source' });
    const transactions = admin.service(TransactionService);
    const inDoubt = {
      session: source,
      transactionId: (await transactions.beginTransaction({ session: source })).transaction!.id,
    };
    await transactions.addToTransaction({ ...inDoubt, events: [marked('prepared')] });
    await transactions.prepareTransaction(inDoubt);

    // A group's scheduled events are for those whom the group admits.
    const later = (group: string) => ({
      group,
      events: [marked(`${group}-later`, 'Note', { delay: { seconds: 86_400n } })],
    });
    await events.publish(later('open'));
    await server.as('alice').service(EventService).publish(later('listed'));

    for (const { name, user, claims, sees } of CALLERS) {
      const administers = sees.includes('log');
      const token = claims && (await issuer.token('kim', { claims }));
      const credentials: Credentials = user ? { user, password: passwordOf(user) } : { token };
      const channel = connect(credentials);
      const sessions = channel.service(SessionService);
      const heard: string[] = [];

      const targets = await Promise.all(
        CLIENTS.map(async (client) => {
          await clients.deleteClient({ clientId: client.id }).catch(() => {});
          await clients.createClient({ client: { ...client, shared: true, infoset: { note: `<<${client.id}>>` } } });
          // Its own session if it can have one, and else the token of someone else's.
          const open = (service) => service.openSession({ clientId: client.id });
          const { session } = await open(sessions)
            .catch(() => open(alice))
            .catch(() => open(admin.service(SessionService)));
          return { id: client.id, session };
        }),
      );
      const plant = () => publish(...CLIENTS.map(({ id }) => marked(id, 'Note', { destination: id })));
      await plant();

      for (const group of ['open', 'listed']) {
        const opened = await sessions
          .openSession({ group, temporary: true, subscriptions: [{ type: `${group}::News` }] })
          .catch(() => undefined);
        await publish(marked(group, `${group}::News`));
        if (opened)
          await overhear(
            channel,
            EventService.method.receive,
            requestsFor(EventService.method.receive, '', opened.session)[1],
            heard,
          );
      }
      // An administrator's other calls would take the server apart.
      const methods = RPCS.filter(
        (method) =>
          !administers || !permissionOf(method)!.endsWith('admin') || /^List(LoggedEvents|History)$/.test(method.name),
      );
      for (const method of methods) {
        if (method === methods.find((each) => DESTRUCTIVE.test(each.name))) await plant();
        const all = targets.flatMap(({ id, session }) => requestsFor(method, id, session));
        const distinct = new Map(all.map((bytes) => [Buffer.from(bytes).toString('hex'), bytes]));
        await Promise.all([...distinct.values()].map((request) => overhear(channel, method, request, heard)));
      }
      const authorization = user ? `Basic ${btoa(`${user}:${passwordOf(user)}`)}` : token && `Bearer ${token}`;
      const metrics = await fetch(`http://${server.server.addresses.http}/metrics`, {
        headers: authorization ? { authorization } : {},
      });
      heard.push(await metrics.text());

      const allowed = sees.filter((mark) => administers || !closedGroups || !mark.startsWith('open'));
      if (name.includes('monitor')) {
        await expect
          .poll(() => heard.some((text) => /^WatchTraces.*listed-owned/s.test(text)), { message: name })
          .toBe(true);
        expect(heard.join()).toMatch(/ListLogEntries.*ACL_CHANGED.*waybill_queue/s);
      }
      expect(marksIn(heard.join()), name).toEqual(allowed.toSorted());
      for (const { id } of CLIENTS.filter((client) => !allowed.includes(client.id))) {
        const { record, queue, sessions: open } = server.broker.clients.get(id);
        expect(
          [record.appName, record.subscriptions, queue.length, queue.leases.count, open.size],
          `${id} after ${name}`,
        ).toEqual(['', [], 2, 0, 1]);
      }
      channel.close();
    }
    expect(marksIn(JSON.stringify(server.logged))).toEqual([]);
    expect(server.logged.filter(({ code }) => code === 'DEFECT')).toEqual([]);
  },
);
