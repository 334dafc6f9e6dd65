import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { readMessages } from '../../src/schema/descriptor-set.js';
import { compile } from '../schema/library.js';
import { startBilling } from '../support/billing.js';
import { runCli } from '../support/cli.js';
import { proto3, withFiles } from '../support/proto-files.js';

const MONEY = 'import "acme/common/v1/money.proto";';
const FILES = {
  'protos/acme/common/v1/money.proto': proto3(
    'acme.common.v1',
    'option go_package = "acme.example/common"; message Money { int64 cents = 1; }',
  ),
  'protos/acme/shop/v1/order.proto': proto3(
    'acme.shop.v1',
    `${MONEY} message Order { acme.common.v1.Money total = 1; }`,
  ),
  'protos/acme/shop/v1/refund.proto': proto3(
    'acme.shop.v1',
    `${MONEY} message Refund { acme.common.v1.Money amount = 1; }`,
  ),
  'protos/acme/shop/v1/broken.proto': 'not protobuf',
  'next/order.proto': proto3(
    'acme.shop.v1',
    `${MONEY} enum State { OPEN = 0; } message Order { acme.common.v1.Money total = 1; State state = 2; }`,
  ),
  'other/order.proto': proto3('acme.common.v1', 'message Money { string cents = 1; }'),
};

test('types that share a message are written as files that compile together, under their own names', async () => {
  const { cli } = (await startBilling()).server;
  const path = withFiles(FILES);
  for (const name of ['Order', 'Refund']) {
    expect(
      (await cli(['type', 'import', `Acme::${name}`, path(`protos/acme/shop/v1/${name.toLowerCase()}.proto`)])).stderr,
    ).toBe('');
  }
  const written = (
    await cli(['type', 'proto', 'Acme::Order', 'Acme::Refund', 'Shop::Order', '--out', path('out'), '--json'])
  ).json();
  const files = Object.fromEntries(
    written.map(({ file }) => [file.slice(path('out').length + 1).replaceAll('\\', '/'), readFileSync(file, 'utf8')]),
  );
  const own = readMessages(compile(files)).filter(({ typeName, parent }) => !parent && !typeName.startsWith('google'));
  expect(own.map(({ typeName, file }) => `${file.proto.name} ${typeName}`).sort()).toEqual([
    'acme/common/v1/money.proto acme.common.v1.Money',
    'acme/shop/v1/order.proto acme.shop.v1.Order',
    'acme/shop/v1/refund.proto acme.shop.v1.Refund',
    'shop/order.proto shop.Order',
  ]);
  expect(files['acme/common/v1/money.proto']).toContain('go_package = "acme.example/common"');

  expect((await cli('type proto Acme::Order')).stderr).toContain('--out');
  expect((await cli('type proto Acme::Order Acme::Refund')).status).toBe(2);
  await cli(['type', 'import', 'Other', path('other/order.proto')]);
  expect((await cli(['type', 'proto', 'Acme::Order', 'Other', '--out', path('out')])).stderr).toContain(
    'Acme::Order and Other define acme.common.v1.Money differently',
  );
});

test('an imported type is shown, and a change to it planned, by its fields', async () => {
  const { cli } = (await startBilling()).server;
  const path = withFiles(FILES);
  await cli(['type', 'import', 'Acme::Order', path('protos/acme/shop/v1/order.proto')]);
  const { stdout: shown } = await cli('type show Acme::Order');
  expect(shown).toMatch(/acme.common.v1.Money total = 1\n.*int64 acme.common.v1.Money.cents = 1\n/);
  expect(shown).not.toContain('descriptorSet');

  const plan = ['type', 'import', 'Acme::Order', path('next/order.proto'), '--dry-run'];
  expect((await cli(plan)).stderr).toMatch(/needs "acme\/common\/v1\/money.proto".*--proto-path/);
  expect((await cli([...plan, '-I', path('protos')])).stdout).toMatch(
    /\+ acme.shop.v1.State state = 2\n.*\+ enum acme.shop.v1.State.OPEN = 0\n[^]*Nothing has been changed/,
  );
  expect((await cli('type show Acme::Order')).stdout).toBe(shown);
});

test('a configuration file names a .proto file, which the command compiles and a server never reads', async () => {
  const { server } = await startBilling();
  const adl = 'eventtype Acme::Order { protobuf { file =\n "protos/acme/shop/v1/order.proto"; } }\n';
  const json = JSON.stringify({
    broker: {
      eventTypes: [
        { name: 'Acme::Refund', protobuf: { file: 'protos/acme/shop/v1/refund.proto', messageName: 'Refund' } },
      ],
    },
  });
  const path = withFiles({
    ...FILES,
    'a.adl': adl,
    'a.json': json,
    'bad.adl': `${adl}eventtype B { lung a; }`,
    'lost.adl': adl.replace('order', 'lost'),
  });
  for (const file of ['a.adl', 'a.json'])
    expect((await server.cli(['config', 'apply', path(file)])).stdout).toContain('1 created');
  expect((await server.cli('type list --scope Acme')).stdout).toMatch(/acme.shop.v1.Order[^]*acme.shop.v1.Refund/);
  expect((await runCli(['config', 'check', path('bad.adl')])).stderr).toContain('bad.adl:3:15: Expected a field type');
  expect((await runCli(['config', 'check', path('lost.adl')])).stderr).toMatch(
    /lost.adl:2:2: Cannot read .*no such file/,
  );
  await expect(server.service(ConfigService).applyConfig({ file: { text: adl } })).rejects.toThrow(
    'A server does not read the file',
  );
});

test('without a compiler, a .proto file is refused with the cure', async () => {
  const path = withFiles(FILES);
  vi.stubEnv('PATH', path('empty'));
  const { stderr } = await runCli(['type', 'import', 'A', path('other/order.proto')]);
  expect(stderr).toContain('buf or protoc must be on the PATH');
});
