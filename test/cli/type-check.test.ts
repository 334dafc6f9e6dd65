import { expect, test } from 'vitest';
import { compile } from '../schema/library.js';
import { runCli } from '../support/cli.js';
import { proto3, withFiles } from '../support/proto-files.js';

const order = (fields: string) => `eventtype Shop::Order { ${fields} }`;

async function check(files: Record<string, string | Uint8Array>, ...flags: string[]) {
  const path = withFiles(files);
  return runCli(['type', 'check', ...Object.keys(files).slice(0, 2).map(path), ...flags]);
}

test('says for each field who would break', async () => {
  const { status, stdout, stderr } = await check({
    'a.adl': order('int total; int code; string note;'),
    'b.adl': order('long total; string code; json extra;'),
  });
  expect(stdout).toBe(`Shop::Order: incompatible
  The field total (number 1) was int and is now long.
    Old publishers: their values are read as before.
    Old consumers break: they cut a value that is too large for them, and JSON has a long as a string.
  The field code (number 4) was int and is now string, and so retires the number 2.
    Old publishers break: what they send in it as protobuf is ignored, counted and alerted, and JSON must fit the new type.
    Old consumers break: they find it unset in protobuf, and get the new type in JSON.
  The field extra (number 5) is added.
    Old publishers: they leave it unset.
    Old consumers: they pass over it.
  The field note (number 3) is removed.
    Old publishers: what they send in it is ignored.
    Old consumers break: they find it unset.
`);
  expect([status, stderr]).toEqual([1, expect.stringContaining('is incompatible with')]);
});

test.for([
  [order('int a;'), order('int a;'), [], 0],
  [order('int a;'), order('int b; long a;'), [], 0],
  [order('int a;'), order('long a;'), ['--protect', 'consumers'], 1],
  [order('protect = Both; int a;'), order('long a;'), [], 1],
  [order('int a;'), order('string a;'), ['--protect', 'nobody'], 0],
  [order('int a = 1;'), order('string a = 1;'), ['--protect', 'nobody'], 1],
  [order('int a;') + 'eventtype Gone {}', order('int a;'), [], 1],
  [order('int a;') + 'eventtype Gone {}', order('int a;'), ['--type', 'Shop::Order'], 0],
] as const)('%s to %s with %j exits %i', async ([old, next, flags, status]) => {
  const result = await check({ 'a.adl': old, 'b.adl': next }, '--json', ...flags);
  expect([result.status, result.json().every(({ compatible }) => compatible)]).toEqual([status, status === 0]);
});

const verdict = (values: string) => proto3('shop', `enum V { NONE = 0; ${values} } message Order { V verdict = 1; }`);

test('compares .proto files, descriptor sets and ADL with each other', async () => {
  const [first, moved] = [verdict('APPROVED = 1;'), verdict('PENDING = 1; APPROVED = 2;')];
  const refused = await check({ 'old.proto': first, 'new.proto': moved });
  expect([refused.status, refused.stdout]).toEqual([
    1,
    expect.stringContaining('moves the enum value APPROVED from 1 to 2'),
  ]);
  expect(
    (await check({ old: compile({ 'a.proto': first }), 'new.proto': verdict('APPROVED = 1; PENDING = 2;') })).status,
  ).toBe(0);
  const asMessage = await check({
    'a.adl': order('int total;'),
    'b.proto': proto3('shop', 'message Order { optional int64 total = 1; }'),
  });
  expect([asMessage.status, asMessage.stdout]).toEqual([0, expect.stringContaining('was int and is now long')]);
});

test('reads a .proto file as Windows saves it, and the old file from stdin', async () => {
  const saved = Buffer.from(`\ufeff// größe\r${verdict('A = 1;').replaceAll('\n', '\r\n')}`, 'utf16le');
  const path = withFiles({ 'new.proto': saved, 'new.adl': order('long a;') });
  expect(
    (await runCli(['type', 'check', '-', path('new.proto')], { stdin: compile({ 'a.proto': verdict('A = 1;') }) }))
      .stdout,
  ).toContain('the same fields');
  expect((await runCli(['type', 'check', '-', path('new.adl')], { stdin: order('int a;') })).stdout).toContain(
    'was int',
  );
});

test.for([
  [{ 'a.proto': '', 'b.proto': '' }, /"a.proto" defines no message/],
  [{ 'a.adl': '', 'b.adl': order('') }, /defines no event type/],
  [{ 'a.adl': order('int a;'), 'b.adl': order('lung a;') }, /b.adl:1:25: Expected a field type/],
  [{ 'a.adl': order('int a;'), 'b.adl': order('int a; int a;') }, /b.adl:1:32: .*defined twice/],
  [{ 'a.adl': order('int a;'), 'b.proto': proto3('p', 'message A {} message B {}') }, /--type or --message/],
  [
    { 'a.adl': order('int a;'), 'b.proto': proto3('p', 'message A { lung a = 1; }') },
    /buf cannot compile[^]*b.proto:3:13/,
  ],
] as const)('gives no verdict on files that it cannot compare (%#)', async ([files, message]) => {
  const { status, stdout, stderr } = await check(files);
  expect([status, stdout]).toEqual([1, '']);
  expect(stderr).toMatch(message);
});
