import { expect, onTestFinished, test } from 'vitest';
import { EventFormat } from '../../gen/ts/waybill/v1/event_pb.js';
import { Protection } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { connect } from '../../src/client/index.js';
import { Schema } from '../../src/schema/schema.js';
import { compile } from '../schema/library.js';
import { ORDER, reason, startBilling } from '../support/billing.js';
import { proto3 } from '../support/proto-files.js';

async function start() {
  const billing = await startBilling();
  const { server, types, events } = billing;
  const current = async () => (await types.getEventType({ name: ORDER })).eventType!;
  return {
    ...billing,
    current,
    apply: (body: string, flags = '') =>
      server.cli(`config apply - ${flags}`.trim(), { stdin: `eventtype ${ORDER} { ${body} }` }),
    /** A program with a class that was generated from the type as it is now. */
    async publisher() {
      const schema = Schema.of(await current());
      return (fields: object) =>
        events.publish({
          group: 'shops',
          events: [{ type: ORDER, body: { case: 'payload', value: schema.encode(fields) } }],
        });
    },
    alerts: () => server.logged.filter(({ code }) => code === 'OUTDATED_PUBLISHER'),
  };
}

test("an old publisher's value still matches after its field is widened", async () => {
  const { apply, publisher, clients, drain } = await start();
  await clients.createClient({
    client: { id: 'large', group: 'billing', subscriptions: [{ type: ORDER, filter: 'total > 100' }] },
  });
  const publish = await publisher();
  expect((await apply('int id; long total; string note;')).status).toBe(0);
  await publish({ total: 500 });
  expect(await drain('large')).toEqual([{ total: '500' }]);
});

test.for(['string coupon = 10;', 'string coupon;'])(
  'a rollback of %s is rolled forward, also after a restart',
  async (coupon) => {
    const { server, apply, publisher, drain } = await start();
    await apply(`int id; ${coupon}`);
    const publish = await publisher();
    await apply('int id;');
    await server.restart();
    expect((await apply(`int id; ${coupon}`)).stdout).toContain('comes back as it was');
    await publish({ id: 1, coupon: 'SPRING' });
    expect(await drain()).toEqual([{ id: 1, coupon: 'SPRING' }]);
  },
);

test('a plan says what happens to old programs, field by field', async () => {
  const { apply } = await start();
  expect((await apply('int id; double total;', '--dry-run')).stdout).toMatch(
    /total \(number 4\) was int and is now double.*\n +Old publishers break: .*ignored.*\n +Old consumers break: .*\n.*note \(number 3\) is removed/,
  );
});

test('a payload with the number that a retyped field had is counted and alerted, and one with a removed field is not', async () => {
  const { apply, publisher, types, alerts, clock } = await start();
  await apply('int id; string note; struct { int size; } box;');
  const publish = await publisher();
  await apply('int id; struct { double size; } box;');
  const outdated = async () => (await types.getEventTypeStats({ name: ORDER })).stats!.outdated;
  await publish({ id: 1, note: 'removed' });
  expect([await outdated(), alerts()]).toEqual([0n, []]);
  await publish({ box: { size: 1 } });
  await publish({ box: { size: 2 } });
  await publish({ id: 2 });
  expect([await outdated(), alerts()]).toMatchObject([2n, [{ msg: expect.stringContaining('"box.size"') }]]);
  await clock.advance(3_600_000);
  await publish({ box: { size: 3 } });
  expect(alerts()).toHaveLength(2);
});

test.for([
  ['publishers', 'int id; long total;', 'int id; string total;'],
  ['consumers', 'int id; int total; string note; int more;', 'int id; long total; string note; int more;'],
])('a type that protects its %s refuses to break them unless forced', async ([who, harmless, breaking]) => {
  const { server, apply } = await start();
  await server.cli(`type set ${ORDER} --protect ${who}`);
  expect((await apply(harmless)).status).toBe(0);
  expect((await apply(breaking)).stderr).toMatch(
    new RegExp(`which the type protects. The field total .* breaks old .*${who}`),
  );
  expect((await apply(`protect = Nobody; ${breaking}`)).status).toBe(1);
  expect((await apply(breaking, '--force')).status).toBe(0);
});

test('a redefinition that does not mention the protection keeps it', async () => {
  const { types, current } = await start();
  const set = async (protect: Protection) =>
    (await types.setEventTypes({ eventTypes: [{ ...(await current()), protect }] })).eventTypes[0].protect;
  expect([await set(Protection.BOTH), await set(Protection.UNSPECIFIED), await set(Protection.NOBODY)]).toEqual([
    Protection.BOTH,
    Protection.BOTH,
    Protection.UNSPECIFIED,
  ]);
});

test('an import that swaps two fields, or brings an enum name back at another number, needs force', async () => {
  const { types } = await start();
  const bodies = ['A = 1; B = 2;', 'A = 1;', 'A = 1; B = 3;'].map(
    (values) => `int32 x = 1; int32 y = 2; V v = 3; enum V { NONE = 0; ${values} }`,
  );
  bodies.push(bodies[1].replace('x = 1; int32 y = 2', 'x = 2; int32 y = 1'));
  const descriptorSet = compile(
    Object.fromEntries(bodies.map((body, index) => [`p${index}.proto`, proto3(`p${index}`, `message M { ${body} }`)])),
  );
  const set = (version: number, force = false) =>
    types.setEventTypes({
      eventTypes: [{ name: 'M', protobuf: { descriptorSet, messageName: `p${version}.M` } }],
      force,
    });
  await set(0);
  await set(1);
  await expect(set(2)).rejects.toMatchObject({
    ...reason('INCOMPATIBLE_CHANGE'),
    message: expect.stringContaining('B as 3, which was 2'),
  });
  await expect(set(3)).rejects.toThrow('x (number 2) had the number 1');
  await set(3, true);
});

test("an RPC takes protobuf's JSON and free-form JSON, and gives either form", async () => {
  const { apply, publish, events, drain } = await start();
  await apply('char grade; int grid[][]; json extra;');
  const extra = JSON.parse(`{"__proto__":${'{"a":'.repeat(20)}null${'}'.repeat(20)}}`);
  const protoJson = { grade: 65, grid: [{ items: [1] }, {}], extra };
  await publish(ORDER, protoJson);
  expect(JSON.stringify(await drain())).toBe(JSON.stringify([{ grade: 'A', grid: [[1], []], extra }]));
  await publish(ORDER, protoJson);
  const received = await events.receive({ clientId: 'invoices', format: EventFormat.PROTO_JSON, acknowledge: true });
  expect(JSON.stringify(received.events[0].event!.body.value)).toBe(JSON.stringify(protoJson));
});

test('free-form JSON of 32 levels goes through the SDK and through an RPC', async () => {
  const { server, apply, drain, publish } = await start();
  await apply('json extra;');
  const fields = JSON.parse(`{"extra":${'{"a":'.repeat(32)}1${'}'.repeat(32)}}`);
  await publish(ORDER, fields);
  expect(await drain()).toEqual([fields]);
  const connection = connect(server.address);
  onTestFinished(() => connection.close());
  await (await connection.openClient({ group: 'shops' })).publish(ORDER, fields);
  const [event] = await (await connection.openClient({ id: 'invoices' })).receive({ max: 1 });
  expect([event.fields, event.protoJson]).toEqual([fields, fields]);
});
