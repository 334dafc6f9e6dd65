import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { order } from '../support/messaging.js';
import { passwordOf, startSecuredServer } from '../support/secured.js';
import { HTTP, press, REBOUND_NAME, retype, see, signIn, urlOf, useBrowser, visit } from './browser.js';
import { startDesk } from './desk.js';
import { startProxy } from './proxy.js';

const open = useBrowser();

test('markup in names and payloads stays text, and the page asks no other host', async () => {
  const markup = '<img src=x class=planted onerror=alert(1)>';
  const desk = await startDesk({ description: markup });
  await desk.client(markup, { appName: markup });
  await desk.publish([order(6, { trackId: markup, headers: { [markup]: markup } }, { note: markup })]);
  const page = await open('about:blank');
  const origins = new Set();
  page.on('request', (request) => origins.add(new URL(request.url()).origin));
  await page.goto(desk.url);
  const name = encodeURIComponent(markup);
  for (const path of [
    '',
    'queues',
    `queues/${name}?event=1`,
    'queues/desk?event=6',
    'clients',
    `clients/${name}`,
    'groups/desks',
    'activity',
  ]) {
    await visit(page, path);
    await see(page, markup);
    expect(await page.locator('.planted').count(), path).toBe(0);
  }
  expect([...origins]).toEqual([desk.url]);
  await expect(page.evaluate(`document.body.innerHTML = '<b>x</b>'`)).rejects.toThrow('TrustedHTML');
});

test('a secured server asks for a password, and a monitor gets no payload and no button to repair', async () => {
  const server = await startSecuredServer({ http: HTTP });
  await server.broker.catalog.change((draft) => {
    draft.putGroup({ name: 'desks' });
    draft.putClient({ id: 'desk', group: 'desks', owner: { user: 'bob', authenticator: 'local' } });
  });
  const page = await open(`${urlOf(server)}/#/queues/desk`);
  await signIn(page, 'admin', 'a guess');
  await see(page, 'The user name or the password is wrong.');
  await signIn(page, 'alice', passwordOf('alice'));
  await see(page, 'alice is neither an administrator nor a monitor');

  await signIn(page, 'monitor', passwordOf('monitor'));
  await see(page.locator('.figures'), 'Oldest');
  await page.locator('.card').getByRole('alert').waitFor();
  expect(await page.getByRole('button', { name: 'Lock' }).count()).toBe(0);
  await press(page, 'Sign out');

  await signIn(page, 'admin', passwordOf('admin'));
  await press(page, 'Lock');
  await see(page, 'You have locked this queue');
  expect(await page.evaluate('JSON.stringify([localStorage, sessionStorage, document.cookie])')).toBe(
    '[{"theme":"auto"},{},""]',
  );
});

test('a client certificate signs its user in, with no password', async () => {
  const server = await startSecuredServer({ http: HTTP });
  const { certificate, key } = await server.authority.issue('CN=ops');
  await server.server.security.update((saved) => ({ ...saved, adminAcl: { ...saved.adminAcl!, users: ['CN=ops'] } }));
  const origin = urlOf(server).replace('http:', 'https:');
  const clientCertificates = [{ origin, cert: Buffer.from(certificate), key: Buffer.from(key) }];
  // The browser does not know the test's authority, which vouches for the server.
  const page = await open(`${origin}/#/security`, { clientCertificates, ignoreHTTPSErrors: true });
  const you = page.getByRole('region', { name: 'You' });
  await see(you, 'CN=ops');
  await see(you, 'certificate');
  await see(you, 'The whole server');
});

test('the console works below a path behind a reverse proxy, and asks for nothing outside it', async () => {
  const desk = await startDesk();
  const proxy = await startProxy(desk.url, '/tools/waybill');
  const page = await open('about:blank');
  const outside: string[] = [];
  page.on('request', (request) => request.url().startsWith(`${proxy.url}/`) || outside.push(request.url()));
  await page.goto(`${proxy.url}/#/queues/desk?event=2`);
  await press(page, 'Edit…');
  await see(page, 'You have locked this queue');
  await retype(page.getByLabel('Fields of Shop::Order'), '{"id": 22}');
  await press(page, 'Save and unlock');
  await see(page, 'Event 2 was replaced.');
  expect([await desk.ids(), outside]).toEqual([[1, 22, 3, 4, 5], []]);
});

test('another site cannot call the API, also not by DNS rebinding', async () => {
  const desk = await startDesk();
  const other = createServer((_, response) => response.setHeader('content-type', 'text/html').end('<p>Hello'));
  await once(other.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void other.close());
  const clear = (base: string, init: object) =>
    `fetch('${base}/waybill.v1.ClientService/ClearClientQueue', ${JSON.stringify({ method: 'POST', body: '{"clientId":"desk"}', ...init })})
      .then((response) => response.status, () => 'blocked')`;
  const json = { headers: { 'content-type': 'application/json' } };

  const page = await open(`http://127.0.0.1:${(other.address() as AddressInfo).port}`);
  expect(await page.evaluate(clear(desk.url, json))).toBe('blocked');
  const [unasked] = await Promise.all([
    page.waitForResponse(/ClearClientQueue/),
    page.evaluate(clear(desk.url, { mode: 'no-cors' })),
  ]);
  expect(unasked.status()).toBe(403);
  await page.goto(`${desk.url.replace('127.0.0.1', REBOUND_NAME)}/healthz`);
  expect(await page.evaluate(clear('', json))).toBe(403);
  expect(await desk.ids()).toHaveLength(5);

  await page.goto(desk.url);
  expect(await page.evaluate(clear('', json))).toBe(200);
  expect(await desk.ids()).toEqual([]);
});
