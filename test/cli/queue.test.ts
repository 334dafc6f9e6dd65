import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { startDesk } from '../broker/browsers/fixture.js';
import { compile } from '../schema/library.js';
import { jsonLines } from '../support/cli.js';
import { ORDER, order, REFUND } from '../support/messaging.js';
import { spawnWaybill } from '../support/process.js';

function fileWith(text: string) {
  const folder = mkdtempSync(join(tmpdir(), 'waybill-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'file'), text);
  return join(folder, 'file');
}

/** An editor that writes these texts, one each time that it is run. */
function editorWriting(...texts: string[]) {
  const script = `const fs = require('fs'), texts = JSON.parse(fs.readFileSync(process.argv[2]));
    fs.writeFileSync(process.argv[3], texts.shift());
    fs.writeFileSync(process.argv[2], JSON.stringify(texts));`;
  return { EDITOR: `"${process.execPath}" "${fileWith(script)}" "${fileWith(JSON.stringify(texts))}"` };
}

test('browse prints events as receive does, filtered, from an index, and with who holds them', async () => {
  const { server, open } = await startDesk();
  await (await open('desk')).receive(1);
  const browse = async (...flags: string[]) => (await server.cli(['queue', 'browse', 'desk', ...flags])).json();
  const [first, second] = await browse('--type', ORDER, '--filter', 'city = "Oslo"');
  expect(Object.keys(first)).toEqual(['type', 'receipt', 'fields', 'envelope']);
  expect(first).toMatchObject({ type: ORDER, receipt: '1', fields: { id: 1, city: 'Oslo' }, envelope: { held: true } });
  expect(second.envelope.held).toBeUndefined();
  expect(await browse('--from', '2', '--count', '2')).toMatchObject([{ receipt: '3' }, { receipt: '4' }]);
  expect((await server.cli('queue show desk 5')).json()).toMatchObject([{ fields: { id: 5 } }]);
  expect((await server.cli('queue list')).stdout).toMatch(/^desk +5 /m);
});

test('browse --follow prints what arrives until it is interrupted', async () => {
  const { server, publishOrders } = await startDesk(1);
  const following = server.cli('queue browse desk --follow');
  await publishOrders([2]);
  await expect.poll(() => jsonLines(following.output())).toHaveLength(2);
  following.interrupt();
  expect(await following).toMatchObject({ status: 0, stderr: '' });
});

test('insert, replace and delete repair a queue from files', async () => {
  const { server, ids } = await startDesk(3);
  await server.cli(['queue', 'insert', 'desk', ORDER, fileWith('{"id": 8}\n{"id": 9}\n'), '--head']);
  await server.cli(['queue', 'replace', 'desk', '1', fileWith('{"id": 10}')]);
  const line = (await server.cli('queue show desk 2')).stdout.replace('"id":2', '"id":20');
  await server.cli('queue replace desk 2 -', { stdin: line });
  expect((await server.cli('queue delete desk 3')).stdout).toBe('Deleted 1 event.\n');
  const bad = await server.cli(['queue', 'insert', 'desk', ORDER, fileWith('{"id": 1}\n{"id": "x"}\n')]);
  expect(bad).toMatchObject({ status: 1, stderr: expect.stringContaining('line 2') });
  expect(await ids()).toEqual([8, 9, 10, 20]);
});

test('a question after the terminal has given the input ends the command', async () => {
  const { server, ids } = await startDesk(1);
  const result = await server.cli('queue replace desk 1 -', { terminal: true, stdin: '{"id": 10}' });
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('Add --yes') });
  expect(await ids()).toEqual([1]);
});

test('a bulk command says how many events it touches before it is confirmed', async () => {
  const { server, client, ids } = await startDesk();
  await client('parked', { subscriptions: [] });
  const remove = ['queue', 'delete', 'desk', '--type', ORDER, '--filter'];
  expect((await server.cli([...remove, 'id>3', '--dry-run'])).stdout).toBe('Would delete 2 events of "desk".\n');
  expect((await server.cli([...remove, 'id>3'], { terminal: true, stdin: 'n\n' })).stderr).toContain('delete 2 events');
  expect((await server.cli([...remove, ''])).status).toBe(1);
  expect((await server.cli('queue delete desk')).stderr).toContain('Say which events');
  expect(await ids()).toHaveLength(5);
  await server.cli([...remove, 'id>3'], { terminal: true, stdin: 'y\n' });
  expect((await server.cli('queue move desk 1 3 --to parked')).stdout).toBe('Moved 2 events to "parked".\n');
  expect([await ids(), await ids('parked')]).toEqual([[2], [1, 3]]);
  expect(await server.cli('queue resend desk --all')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('not a dead letter'),
  });
});

test('edit replaces an event with what the editor wrote, and frees the lock', async () => {
  const { server, ids } = await startDesk(2);
  expect((await server.cli('queue edit desk 1', { env: { EDITOR: 'true' } })).stdout).toBe('Nothing was changed.\n');
  expect((await server.cli('queue edit desk 1', { env: { EDITOR: 'false' } })).stderr).toContain('failed (1)');
  const env = editorWriting('{"id": "x"}', '{"id": 10}');
  expect((await server.cli('queue edit desk 1', { env, terminal: true, stdin: 'y\n' })).stdout).toBe(
    'Replaced the event 1.\n',
  );
  expect(await ids()).toEqual([10, 2]);
  expect((await server.cli('queue browsers')).stdout).toBe('No browsers are open.\n');
});

test('edit leaves Ctrl-C to the editor', async () => {
  const { server, ids } = await startDesk(1);
  const env = { VISUAL: `kill -INT $PPID $$; echo '{"id": 10}' >` };
  const { exited } = spawnWaybill(['queue', 'edit', 'desk', '1', '--server', server.address], { env });
  expect(await exited).toMatchObject({ status: 0, stdout: 'Replaced the event 1.\n' });
  expect(await ids()).toEqual([10]);
});

test('edit keeps a text that cannot be used', async () => {
  const { server, ids } = await startDesk(1);
  const { stderr } = await server.cli('queue edit desk 1', { env: editorWriting('{"id": ') });
  const [, path] = /kept in (.*)\.$/m.exec(stderr)!;
  expect([readFileSync(path, 'utf8'), await ids()]).toEqual(['{"id": ', [1]]);
  rmSync(dirname(path), { recursive: true });
});

test('lock holds a queue for repairs that name its session, until unlock breaks it', async () => {
  const { server, ids } = await startDesk(2);
  const locking = server.cli('queue lock desk --json');
  await expect.poll(locking.output).toContain('session');
  const [{ session }] = jsonLines(locking.output());
  expect((await server.cli('queue browsers desk')).stdout).toMatch(/^desk +yes/m);
  expect((await server.cli('queue delete desk 1')).stderr).toContain('is locked');
  await server.cli(`queue delete desk 2 --session ${session}`);
  expect((await server.cli('queue unlock desk')).status).toBe(0);
  expect(await locking).toMatchObject({ status: 1, stderr: expect.stringContaining('lock was broken') });
  expect(await ids()).toEqual([1]);
});

test('a dump loads back with old revisions, unknown fields, envelopes and dead-letter records', async () => {
  const { server, queues, client, publish, all } = await startDesk(1, {}, { allowUnknownFields: true });
  const edits = [{ path: 'city', action: { case: 'rename' as const, value: 'town' } }];
  await server.service(EventTypeService).editEventTypeFields({ name: ORDER, edits });
  const withUnknownField = Uint8Array.of(0x08, 2, 0x78, 1);
  await publish([
    { type: ORDER, body: { case: 'payload', value: withUnknownField }, envelope: { headers: { a: 'b' } } },
  ]);
  await queues.loadEvents({ queue: 'desk', events: [{ event: order(3), deadLetter: { source: 'copy', reason: 3 } }] });
  await client('copy', { subscriptions: [] });

  const { stdout } = await server.cli('queue dump desk');
  const cut = await server.cli(['queue', 'load', 'copy', fileWith(`${stdout}{"id": 4}\n`)]);
  expect([cut.stderr, await all('copy')]).toEqual([expect.stringContaining('line 4'), []]);
  expect((await server.cli(['queue', 'load', 'copy', fileWith(stdout)])).stdout).toBe('Loaded 3 events.\n');
  const stored = async (queue: string) => (await all(queue, { format: 0 })).map(({ queued }) => queued);
  expect(await stored('copy')).toEqual(await stored('desk'));
  expect((await server.cli('queue load copy --skip 2', { stdin: stdout })).stdout).toBe('Loaded 1 event.\n');
});

test.for([
  ['a field mask that JSON cannot show', [0x0a, 4, 0x0a, 2, ...Buffer.from('aB')]],
  ['a negative zero', [0x11, 0, 0, 0, 0, 0, 0, 0, 0x80]],
] as const)('a dump loads back an event with %s', async ([, bytes]) => {
  const { server, queues, all } = await startDesk(0);
  const stdin = compile({
    'patch.proto': `syntax = "proto3"; import "google/protobuf/field_mask.proto";
    message Patch { google.protobuf.FieldMask mask = 1; double delta = 2; }`,
  });
  await server.cli('type import Patch', { stdin });
  const body = { case: 'payload' as const, value: Buffer.from(bytes) };
  await queues.loadEvents({ queue: 'desk', events: [{ event: { type: 'Patch', body }, deadLetter: { reason: 3 } }] });
  const { stdout } = await server.cli('queue dump desk');
  expect((await server.cli('queue load desk', { stdin: stdout })).stdout).toBe('Loaded 1 event.\n');
  const payloads = (await all('desk', { format: 0 })).map(({ queued }) => [...queued.event.body.value]);
  expect(payloads).toEqual([bytes, bytes]);
});

test("load reads an envelope's times as it reads any date, and names a member that it cannot read", async () => {
  const { server } = await startDesk(1);
  const [line] = (await server.cli('queue dump desk')).json();
  const load = (envelope: unknown) =>
    server.cli(['queue', 'load', 'desk', fileWith(JSON.stringify({ ...line, envelope }))]);
  expect(await load({ ...line.envelope, receiveTime: '2026/03/02 09:14+0100' })).toMatchObject({ status: 0 });
  expect((await server.cli('queue show desk 2')).json()).toMatchObject([
    { envelope: { eventId: line.envelope.eventId, receiveTime: '2026-03-02T08:14:00Z' } },
  ]);
  expect((await load({ enqueueTime: 'Monday' })).stderr).toMatch(/line 1: The envelope's "enqueueTime" cannot be read/);
  expect((await load('none')).stderr).toMatch(/line 1: The "envelope" must be an object/);
});

test.for([`queue delete desk --type ${ORDER}`, `client subscribe desk ${ORDER}`, `client unsubscribe desk ${ORDER}`])(
  '%s refuses a second --filter instead of dropping the first',
  async (command) => {
    const { server, ids } = await startDesk();
    const { status, stderr } = await server.cli(`${command} --filter id>3 --filter id<5`);
    expect([status, stderr]).toEqual([2, expect.stringContaining('Give --filter once')]);
    expect(await ids()).toHaveLength(5);
  },
);

test('each --type can have a --filter of its own, and pairs that are unclear are refused', async () => {
  const { server } = await startDesk();
  await server.cli(['queue', 'insert', 'desk', REFUND, '-'], { stdin: '{"id": 2}\n{"id": 9}' });
  const browse = (flags: string) => server.cli(`queue browse desk ${flags}`);
  const paired = (await browse(`-t ${ORDER} -f id=2 -t ${REFUND} -f id=9`)).json();
  expect(paired.map(({ type, fields }) => `${type} ${fields.id}`).sort()).toEqual([`${ORDER} 2`, `${REFUND} 9`]);
  expect((await browse(`-t ${ORDER} -t ${REFUND} -f id=2`)).json()).toHaveLength(2);
  for (const unclear of [`-f id=2 -t ${ORDER} -f id=9 -t ${REFUND}`, `-t ${ORDER} -f id=2 -t ${REFUND} -f id=9 -t *`])
    expect((await browse(unclear)).stderr).toContain('after each --type');
});
