import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { install, reservedPort, startDaemon, unprivilegedFolder } from '../../bench/kit/debian.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { spawnServer } from '../support/process.js';
import { furnishShop, ORDER, upTo } from '../support/shop.js';

const NGINX = '/usr/sbin/nginx';
/** The location block that the manual gives. */
const DOCUMENTED = /^ *location \/ \{\n(.*?)^ *\}/ms.exec(readFileSync('docs/proxies.md', 'utf8'))![1];

async function behindNginx(settings: string) {
  install('nginx');
  const shop = await furnishShop(await spawnServer());
  const folder = unprivilegedFolder('waybill-nginx-');
  const address = `127.0.0.1:${await reservedPort()}`;
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${folder};`);
  const location = settings.replace(/grpc:\/\/[^;]+/, `grpc://${shop.server.address}`);
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; pid ${folder}/pid; error_log stderr notice; events { worker_connections 8192; }
     http { access_log off; ${paths.join(' ')} server { listen ${address} http2; location / { ${location} } } }`,
  );
  const args = ['-p', folder, '-e', 'stderr', '-c', 'nginx.conf'];
  const nginx = startDaemon(NGINX, args, folder);
  onTestFinished(() => nginx.stop('SIGTERM').then(() => rmSync(folder, { recursive: true })));
  const probe = shop.connect(address).service(ServerService);
  await expect.poll(() => probe.getServer({}).then(Boolean, nginx.output)).toBe(true);
  const retired = () => nginx.output().split('gracefully shutting down').length;
  async function reload() {
    const before = retired();
    execFileSync(NGINX, [...args, '-s', 'reload'], { stdio: 'ignore' });
    await expect.poll(retired).toBeGreaterThan(before);
  }
  return { ...shop, address, reload };
}

test('a publisher and a temporary consumer go on through reloads of nginx, and no event is missed', async () => {
  const { address, connect, reload } = await behindNginx(DOCUMENTED);
  const keepaliveMs = 50;
  const till = await connect(address, { keepaliveMs }).openClient({ group: 'shop' });
  const desk = await connect(address, { keepaliveMs }).openClient({ group: 'shop', subscriptions: [{ type: ORDER }] });
  const states: string[] = [];
  for (const client of [till, desk]) client.on('state', (state) => states.push(state));
  const handled: unknown[] = [];
  void desk.handle((event) => handled.push(event.fields.n));

  // A stream that opens at the very moment of a GOAWAY is refused, and its session replaced. These are open before.
  let count = 0;
  await till.publish(ORDER, { n: count++ });
  await expect.poll(() => handled.length).toBe(1);
  for (let round = 0; round < 2; round++) {
    // Events flow during the reload, and for ten pings after it.
    let until = Infinity;
    const reloading = reload().finally(() => (until = Date.now() + 10 * keepaliveMs));
    while (Date.now() < until) await till.publish(ORDER, { n: count++ });
    await reloading;
  }
  await expect.poll(() => handled.length).toBeGreaterThanOrEqual(count);
  expect([handled, states]).toEqual([upTo(count), []]);
});

test('through nginx as it comes, a burst beyond its limit on requests is resent, and only a larger event fails', async () => {
  const { address, connect, stats } = await behindNginx('grpc_pass grpc://server;');
  const till = await connect(address).openClient({ group: 'shop' });
  await Promise.all(upTo(300).map((n) => till.publish(ORDER, { n, note: 'x'.repeat(10_000) })));
  expect(await stats()).toMatchObject({ length: 300n });
  await expect(till.publish(ORDER, { note: 'x'.repeat(2 ** 21) })).rejects.toMatchObject({
    reason: 'LIMIT_EXCEEDED',
    message: expect.stringContaining('client_max_body_size 0'),
  });
  expect(await till.publish(ORDER, { n: 300 })).toMatchObject({ outcome: 'queued' });
});

test('1,400 clients of one connection close at once, and the others on it stay', async () => {
  const { waybill, till } = await furnishShop(await spawnServer());
  const states: string[] = [];
  till.on('state', (state) => states.push(state));
  const clients = await Promise.all(upTo(1400).map(() => waybill.openClient({ group: 'shop' })));
  await Promise.all(clients.map((client) => client.publish(ORDER, { n: 1 })));
  await Promise.all(clients.map((client) => client.close()));
  await till.publish(ORDER, { n: 2 });
  expect(states).toEqual([]);
});
