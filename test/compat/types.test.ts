import { describe, expect, test } from 'vitest';
import { EventFormat } from '../../gen/ts/waybill/v1/event_pb.js';
import { load, type RunningServer, startServer, startTerritory, take, tryCli } from './fixture.js';
import { TODAY, RELEASES } from './releases.js';

const apply = (server: RunningServer, adl: string) => tryCli(TODAY, `--server ${server.address} config apply -`, adl);
const fieldsOf = async (server: RunningServer, type: string) =>
  (await server.cli(`type show ${type} --json`)).json()[0].fields.map(({ name, number }) => `${name}=${number}`);

const NEW_DEFINITIONS = ['json extra;', 'map<string, int> counts;', 'int "a-b";', 'protect = Both;'];

describe.each(RELEASES.filter(({ name }) => name === '0.1.0'))('beside $name,', (old) => {
  test('an old SDK reads and writes maps and json, and can send the type back unchanged', async () => {
    const server = await startServer(TODAY);
    await apply(
      server,
      'eventtype Shop::Order { protect = Publishers; long id; string "event-kind"; json _links; map<string, struct { int sizes[]; }> boxes; }',
    );
    const { stdout: shown } = await server.cli('type show Shop::Order');
    const connection = server.connect(old);
    const types = connection.service(load(old, 'waybill/gen/waybill/v1/event_type_service_pb').EventTypeService);
    const { eventType } = await types.getEventType({ name: 'Shop::Order' });
    expect(eventType).toMatchObject({ fields: [], protobuf: { messageName: 'shop.Order' } });

    const fields = { id: '1', 'event-kind': 'push', _links: { a: [1, null, 'x'] }, boxes: { left: { sizes: [4] } } };
    await (await connection.openClient({ group: 'tills' })).publish('Shop::Order', fields);
    // The command encodes for itself from the first event on, which the SDK does once it knows the type.
    await server.cli('publish Shop::Order --group tills', { using: old, stdin: JSON.stringify(fields) });
    const events = await take(await connection.openClient({ id: 'billing' }), 2);
    const read = { ...fields, 'event-kind': undefined, event_kind: 'push' };
    expect(events.map((event) => event.fields)).toEqual([read, read]);

    await types.setEventTypes({ eventTypes: [{ ...eventType, $unknown: undefined }] });
    expect((await server.cli('type show Shop::Order')).stdout).toBe(shown);
  });

  test("an old server is not asked for what it lacks, and the command prints protobuf's JSON itself", async () => {
    const server = await startServer(old);
    await server.cli('publish Shop::Order --group tills', { stdin: '{"id": 1}' });
    const receiving = server
      .connect(TODAY)
      .service(load(TODAY, 'waybill/gen/waybill/v1/event_service_pb').EventService)
      .receive({ clientId: 'billing', format: EventFormat.PROTO_JSON });
    await expect(receiving).rejects.toMatchObject({ reason: 'UNSUPPORTED' });
    expect((await server.cli('receive billing --count 1 --protojson', { using: TODAY })).json()).toMatchObject([
      { fields: { id: '1' } },
    ]);
  });

  test('a definition that an old member would misread is refused, naming it', async () => {
    const { paris } = await startTerritory(TODAY, old);
    for (const body of NEW_DEFINITIONS)
      expect((await apply(paris, `eventtype New { ${body} }`)).stderr).toMatch(/which the member "Rome" lacks/);
  });

  test('a field that is widened or comes back gets a new number, until the old member is upgraded', async () => {
    const { paris, rome } = await startTerritory(TODAY, old);
    for (const body of ['int a; int b; int c;', 'long a; int b;']) await apply(paris, `eventtype T { ${body} }`);
    expect((await apply(paris, 'eventtype T { long a; long b = 2; }')).stderr).toContain(
      'until the member "Rome" is upgraded',
    );
    await apply(paris, 'eventtype T { long a; int b; int c; }');
    for (const server of [paris, rome]) await expect.poll(() => fieldsOf(server, 'T')).toEqual(['a=4', 'b=2', 'c=5']);

    await rome.restartAs(TODAY);
    await expect
      .poll(async () => (await apply(paris, 'eventtype T { long a; long b = 2; int c; }')).status, { timeout: 30_000 })
      .toBe(0);
    await expect.poll(async () => (await rome.cli('type show T')).stdout).toContain('long b = 2;');
  });

  test('a store goes back after widening and a rollback, and those that an old server made can be rolled forward', async () => {
    const server = await startServer(old, { shop: false });
    for (const body of ['int a = 1; int b = 10;', 'int a;']) await apply(server, `eventtype T { ${body} }`);
    await server.restartAs(TODAY);
    await apply(server, 'eventtype T { long a; int b = 10; }');
    await server.restartAs(old);
    expect(await fieldsOf(server, 'T')).toEqual(['a=1', 'b=10']);
  });

  test.for([
    ...NEW_DEFINITIONS.map((body) => `eventtype New { ${body} }`),
    'client "keyed" { group = "desks"; subscription Shop::Order { filter = "_env.headers.via = \\"web\\""; } }',
  ])('an old server refuses the store that has %s', async (adl) => {
    const server = await startServer(TODAY);
    expect((await apply(server, adl)).status).toBe(0);
    await server.stop();
    const { stdout, stderr } = await tryCli(old, ['store', 'check', '--data', server.location]);
    expect(stdout + stderr).toMatch(/format/);
  });
});
