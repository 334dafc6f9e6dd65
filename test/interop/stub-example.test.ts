import { readdirSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { span } from '../clients/orders.js';
import { startProxy } from '../clients/proxy.js';
import { spawnServer } from '../support/process.js';
import { buildStubExample, linesOf, start, stubExample } from './languages.js';

beforeAll(buildStubExample, 300_000);

const SITE = `
  clientgroup "warehouses" {
    deadLetterClient = "dead";
    retry { backoff = 10 ms; maxDeliveries = 2; }
    queueLimit { maxLength = 150; }
  }
  client "dead" { group = "warehouses"; }
  client "warehouse" { group = "warehouses"; subscription Store::Order; }`;

test('every ts-proto module loads from the package', async () => {
  const modules = readdirSync('proto/waybill/v1').map(
    (file) => `waybill/gen/ts-proto/waybill/v1/${file.replace('.proto', '')}`,
  );
  const program = `for (const name of ${JSON.stringify(modules)}) console.log((await import(name)).protobufPackage);`;
  expect(await linesOf([process.execPath, '--input-type=module', '-e', program], {})).toEqual(
    modules.map(() => 'waybill.v1'),
  );
});

test('the example on bare stubs gets each order across once, through a lost reply, a full queue, a crash and a poison event', async () => {
  const server = await spawnServer();
  await server.cli('config apply examples/orders.adl');
  expect(await server.cli('config apply -', { stdin: SITE })).toMatchObject({ status: 0 });
  const lengthOf = async (id) =>
    (await server.service(ClientService).listClients({ clientIds: [id] })).clients[0].queueLength;
  const poison = JSON.stringify({ id: 0, customer: 'customer-1', total: -1 });
  await server.cli('publish Store::Order --group checkouts', { stdin: poison });
  const proxy = await startProxy(server.address);
  const env = { WAYBILL_SERVER: proxy.address };

  proxy.loseRepliesAfter = 'customer-';
  const publisher = start([...stubExample('publisher'), '350'], env);
  await expect.poll(() => lengthOf('warehouse')).toBe(101n);
  await server.restart();
  await expect.poll(() => publisher.output.stderr).toContain('RESOURCE_EXHAUSTED');

  const worker = start(stubExample('worker'), env).output;
  expect(await publisher.ended).toMatchObject({ status: 0 });
  await expect.poll(() => lengthOf('warehouse')).toBe(0n);
  await expect
    .poll(() => worker.stdout)
    .toBe(
      span(1, 350)
        .map((id) => `order ${id} from customer-${id % 3}\n`)
        .join(''),
    );
  expect(await lengthOf('dead')).toBe(1n);

  await server.restart();
  await server.cli('publish Store::Order --group checkouts', { stdin: JSON.stringify({ id: 351, customer: 'Ada' }) });
  await expect.poll(() => worker.stdout).toContain('order 351 from Ada');
});
