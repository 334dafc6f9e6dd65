import fc from 'fast-check';
import { parse } from 'lossless-json';
import { expect, test } from 'vitest';
import { compile } from '../schema/library.js';
import { ORDER, REFUND, startBilling } from '../support/billing.js';
import { runCli } from '../support/cli.js';
import { anySamples, expectSameJson } from '../support/json-samples.js';

test('a type is created, edited field by field, shown and destroyed', async () => {
  const { cli } = (await startBilling()).server;
  const fields = async () =>
    (await cli('type show Box')).stdout.match(/^ +(int|long|string|double|\}) .*;$/gm)?.map((line) => line.trim());
  await cli(['type', 'create', 'Box', 'long id; struct { string sku; } lines[]', '--time-to-live', '90s']);
  expect((await cli('type create Box')).stderr).toContain('exists already');

  await cli(['type', 'field', 'set', 'Box', 'double price; int count', '--in', 'lines', '--at', '0']);
  await cli('type field rename Box lines.sku article');
  await cli('type field order Box lines');
  await cli('type field remove Box lines.count');
  expect(await fields()).toEqual(['double price = 2;', 'string article = 1;', '} lines[] = 2;', 'long id = 1;']);
  await cli('type field clear Box --in lines');
  await cli(['type', 'set', 'Box', '--fields', 'long id; string label;', '--storage', 'volatile']);
  expect(await fields()).toEqual(['long id = 1;', 'string label = 3;']);
  expect((await cli('type list Box')).stdout).toMatch(/^Box +2 +volatile +1m30s/m);

  expect((await cli('type destroy Box', { terminal: true, stdin: 'n\n' })).status).toBe(1);
  expect((await cli('type destroy Box Missing --if-exists')).stdout).toBe('Destroyed 1 event type.\n');
});

test.for([
  [['type', 'create', 'Box', 'lung id'], /does not declare fields.*"lung"/],
  [['type', 'create', 'Box', 'long id; timeToLive = 5;'], /only declarations of fields/],
  [['type', 'field', 'set', ORDER, 'long size; storageType = Volatile;'], /only declarations of fields/],
  [['type', 'set', ORDER], /Nothing to change/],
  [['type', 'set', ORDER, '--storage', 'tape'], /Give guaranteed or volatile/],
  [['type', 'field', 'rename', ORDER, 'totl', 'sum'], /has no field "totl"/],
  [['type', 'field', 'clear', REFUND, '--in', ''], /--in.*cannot be empty/],
  [['type', 'destroy', ORDER], /3 conflicts:[^]*"invoices"[^]*Force the change/],
  [['type', 'infoset', 'set', ORDER, 'notes'], /stdin:1:1: Expected a JSON object/],
  [['type', 'import', 'Box'], /descriptor/i],
] as const)('%j says what is wrong', async ([args, message]) => {
  const { status, stderr } = await (await startBilling()).server.cli([...args], { stdin: '[1]' });
  expect(stderr).toMatch(message);
  expect(status).not.toBe(0);
});

test('infosets and statistics are shown', async () => {
  const { server, publish } = await startBilling();
  await server.cli(`type infoset set ${REFUND} owner`, { stdin: '\ufeff{"team": "checkout"}' });
  expect((await server.cli(`type infoset show ${REFUND} owner`)).json()).toEqual([{ team: 'checkout' }]);
  expect((await server.cli(`type infoset list ${REFUND} --json`)).json()).toEqual([
    { name: 'owner', content: { team: 'checkout' } },
  ]);
  expect((await server.cli(`type infoset destroy ${REFUND} --all`)).stdout).toContain('0 infosets left');

  await publish(REFUND, { id: 1 });
  expect((await server.cli(`type stats ${REFUND}`)).stdout).toMatch(/Published: +1, last at [^]*Unclaimed: +1\n/);
});

test('a type written as a .proto file can be imported over itself, and keeps its settings', async () => {
  const { server, publish, drain } = await startBilling();
  await server.cli(`type set ${ORDER} --description Kept`);
  const stdin = compile({ 'order.proto': (await server.cli(`type proto ${ORDER}`)).stdout });
  for (const name of [ORDER, 'Copy']) expect((await server.cli(`type import ${name}`, { stdin })).stderr).toBe('');

  expect((await server.cli(`type list ${ORDER} Copy`)).stdout).toMatch(
    /Copy +shop.Order[^]*Shop::Order +shop.Order .* Kept/,
  );
  await publish(ORDER, { id: 1, note: 'same' });
  expect(await drain()).toEqual([{ id: 1, note: 'same' }]);
  expect((await server.cli(`type proto ${ORDER} --descriptor-set`)).stdout).toContain('order.proto');
});

test('what is inferred from a sample can be applied, and then takes that sample', async () => {
  const { cli } = (await startBilling()).server;
  const stdin = '{"id": 9007199254740993, "at": "2030-01-02T03:04:05Z", "tags": ["a"]}\n{"id": 2, "weight": 1.5}\n';
  const { stdout: adl } = await cli('type infer Post::Parcel', { stdin });
  expect((await cli('config apply -', { stdin: adl })).status).toBe(0);
  await cli('client create reader --group parcel-subscribers --subscribe Post::Parcel');
  expect((await cli('publish Post::Parcel --group parcel-publishers', { stdin })).status).toBe(0);
  expect((await cli('client stats reader --json')).json()).toMatchObject([{ length: '2' }]);
  expect(adl).toMatch(/long id[^]*date at[^]*string tags\[\][^]*double weight/);
});

test('with --json, infer prints a configuration that can be applied, and proto prints JSON', async () => {
  const { cli } = (await startBilling()).server;
  const { stdout } = await cli('type infer Post::Parcel --json', { stdin: '{"weight": 1.5}' });
  expect((await cli('config apply - --json', { stdin: stdout })).json()).toMatchObject([{ created: 3 }]);
  expect((await cli('type proto Post::Parcel --json')).json()[0].proto).toContain('double weight = 1;');
});

test('infer takes a number with a decimal point for a double, even if it is whole', async () => {
  const { stdout } = await runCli('type infer Sale', { stdin: '{"price": 10.0, "count": 10}' });
  expect(stdout).toMatch(/double price[^]*int count/);
});

test('fields that are moved back together stay together', async () => {
  const { cli } = (await startBilling()).server;
  await cli(['type', 'create', 'Row', 'int a; int b; int c; int d; int e;']);
  await cli(['type', 'field', 'set', 'Row', 'int a; int b;', '--at', '2']);
  const [{ fields }] = (await cli('type show Row --json')).json();
  expect(fields.map(({ name, number }) => name + number)).toEqual(['c3', 'd4', 'a1', 'b2', 'e5']);
});

test('any JSON objects come back as they went in, through infer, publish and receive', async () => {
  const { cli } = (await startBilling()).server;
  const deep = `{"a":${'{"a":'.repeat(32)}1${'}'.repeat(32)}}`;
  for (const [index, lines] of [...fc.sample(anySamples, 12), [deep, '{"a":9007199254740993}']].entries()) {
    const stdin = lines.join('\n');
    const { stdout: adl } = await cli(`type infer T${index}`, { stdin });
    expect((await cli('config apply -', { stdin: adl })).stderr).toBe('');
    await cli(`client create c${index} --group t${index}-subscribers --subscribe T${index}`);
    expect((await cli(`publish T${index} --group t${index}-publishers`, { stdin })).status).toBe(0);
    const received = (await cli(`receive c${index} --wait 0`)).json().map(({ fields }) => fields);
    expectSameJson(
      received,
      lines.map((line) => parse(line)),
    );
  }
});

test('infer says on stderr where it falls back', async () => {
  const { stderr } = await runCli('type infer T', { stdin: '{"a": 1, "days": {"2020-01-01": 1}} {"a": "x"}' });
  expect(stderr).toBe(
    'The field "a" is json, because it has both numbers and strings.\nThe field "days" is a map, because its keys are data, not names.\n',
  );
});

test('a field of any name is edited, keys events and is filtered on', async () => {
  const { cli } = (await startBilling()).server;
  await cli([
    'type',
    'set',
    ORDER,
    '--fields',
    'long id; map<string, struct { int "a.b"; }> "by-day"; json extra; char grade;',
    '--force',
  ]);
  await cli(['type', 'field', 'rename', ORDER, 'by-day.`a.b`', 'Weight (kg)']);
  await cli('client create heavy --group billing');
  await cli(['client', 'subscribe', 'heavy', ORDER, '--filter', '`by-day`.mon.`Weight (kg)` > 3']);
  const events = [3, 4].map((weight) => ({
    'by-day': { mon: { 'Weight (kg)': weight } },
    extra: { k: weight },
    grade: 'A',
  }));
  await cli(['publish', ORDER, '--group', 'shops', '--key-field', 'extra.k'], { stdin: JSON.stringify(events) });
  expect((await cli('receive heavy --wait 0 --no-ack')).json()).toMatchObject([
    { fields: events[1], envelope: { orderingKey: '4' } },
  ]);
  expect((await cli('receive heavy --wait 0 --protojson')).json()).toMatchObject([
    { fields: { ...events[1], grade: 65 } },
  ]);
});
