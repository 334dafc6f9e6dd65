import { mkdirSync, writeFileSync } from 'node:fs';
import { type IncomingHttpHeaders, request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import type { DescService } from '@bufbuild/protobuf';
import { Code, type ConnectError, createClient } from '@connectrpc/connect';
import { compressionGzip, createConnectTransport } from '@connectrpc/connect-node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ErrorInfoSchema } from '../../gen/ts/google/rpc/error_details_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { LIMITS } from '../../src/base/limits.js';
import { consoleFiles } from '../../src/server/console-files.js';
import { HttpEndpoint } from '../../src/server/http.js';
import { ORDER, order, startShop } from '../support/messaging.js';
import { passwordOf, startSecuredServer } from '../support/secured.js';
import { startServer, type TestServer } from '../support/server.js';
import { temporaryFolder } from '../support/folder.js';

const http = { host: '127.0.0.1', port: 0 };

/** Unlike `fetch`, it sends the path and the Host header as they are given. */
function send(port: number, path: string, headers = {}, body?: string) {
  return new Promise<{ status: number; headers: IncomingHttpHeaders; body: string }>((resolve, reject) => {
    const options = { host: http.host, port, path, headers, method: body === undefined ? 'GET' : 'POST', agent: false };
    request(options, async (reply) =>
      resolve({ status: reply.statusCode!, headers: reply.headers, body: await text(reply) }),
    )
      .on('error', reject)
      .end(body);
  });
}

const portOf = ({ server }: TestServer) => Number(server.addresses.http.split(':')[1]);

const post = (server: TestServer, rpc: string, body: object | string = {}, headers = {}) =>
  send(
    portOf(server),
    `/waybill.v1.${rpc}`,
    { 'content-type': 'application/json', ...headers },
    typeof body === 'string' ? body : JSON.stringify(body),
  );

const clientOf = <Service extends DescService>({ server }: TestServer, service: Service) =>
  createClient(service, createConnectTransport({ baseUrl: `http://${server.addresses.http}`, httpVersion: '1.1' }));

async function startDesk() {
  const shop = await startShop({}, {}, { http });
  await shop.client('desk');
  return shop;
}

describe('calls', () => {
  test('plain JSON publishes and receives, through handlers that read and write bytes', async () => {
    const { server } = await startDesk();
    const published = await post(server, 'EventService/Publish', {
      group: 'tills',
      events: [{ type: ORDER, fields: { id: 7 } }],
    });
    expect(JSON.parse(published.body).result.outcomes).toEqual(['OUTCOME_QUEUED']);
    const received = await post(server, 'EventService/Receive', {
      client_id: 'desk',
      format: 'EVENT_FORMAT_FIELDS',
      acknowledge: true,
    });
    expect(JSON.parse(received.body).events).toMatchObject([{ receipt: '1', event: { fields: { id: 7 } } }]);
    expect(received.headers['cache-control']).toBe('no-store');
  });

  test('a request may be compressed, and its limit counts what it unpacks to', async () => {
    const { server } = await startDesk();
    const baseUrl = `http://${server.server.addresses.http}`;
    const compressing = { sendCompression: compressionGzip, compressMinBytes: 0 };
    const events = createClient(EventService, createConnectTransport({ baseUrl, httpVersion: '1.1', ...compressing }));
    expect((await events.publish({ group: 'tills', events: [order(1)] })).result!.outcomes).toHaveLength(1);
    await expect(events.publish({ group: ' '.repeat(LIMITS.httpRequestBytes) })).rejects.toMatchObject({
      code: Code.ResourceExhausted,
    });
  });

  test('an error has the code, the message and the reason that gRPC gives', async () => {
    const { server } = await startDesk();
    const overGrpc = await server
      .service(ClientService)
      .getClient({ clientId: 'nobody' })
      .catch((error) => error);
    const error: ConnectError = await clientOf(server, ClientService)
      .getClient({ clientId: 'nobody' })
      .catch((thrown) => thrown);
    expect(error).toMatchObject({ code: Code.NotFound, rawMessage: overGrpc.message });
    expect(error.findDetails(ErrorInfoSchema)).toMatchObject([
      { reason: 'CLIENT_NOT_FOUND', metadata: overGrpc.metadata },
    ]);
  });

  test('a misspelt field is refused, so a dry run never becomes a real one', async () => {
    const { server, publish, queue } = await startDesk();
    await publish([order(1)]);
    const reply = await post(server, 'QueueService/DeleteMatchingEvents', {
      queue: 'desk',
      selection: { all: true },
      dryrun: true,
    });
    expect(reply).toMatchObject({ status: 400, body: expect.stringContaining('dryrun') });
    expect(queue('desk').length).toBe(1);
  });

  test('what cannot be served is told why', async () => {
    const server = await startServer({ http });
    const told = (status: number, words: string) => ({ status, body: expect.stringContaining(words) });
    expect(await post(server, 'ServerService/GetServer', '{')).toMatchObject(told(400, 'invalid_argument'));
    const tooLong = { 'content-length': LIMITS.httpRequestBytes + 1 };
    expect(await post(server, 'ServerService/GetServer', '', tooLong)).toMatchObject(told(429, 'larger than'));
    expect(await post(server, 'ServerService/Nothing')).toMatchObject(told(404, 'no call'));
    expect(await post(server, 'EventService/Consume')).toMatchObject(told(501, 'needs gRPC'));
    expect(await post(server, 'LogService/FollowLog')).toMatchObject(told(415, 'application/connect+json'));
    expect(await post(server, 'ServerService/GetServer', {}, { 'content-type': 'text/plain' })).toMatchObject(
      told(415, 'application/json'),
    );
    expect(await send(portOf(server), '/waybill.v1.ServerService/StopServer')).toMatchObject(told(405, 'POST'));
  });

  test('a stream ends its handler when the caller goes, and is told when the server stops', async () => {
    const { server, open } = await startDesk();
    const hold = async (signal?: AbortSignal) => {
      const { session } = await open('desk');
      const replies = clientOf(server, SessionService).holdSession({ session }, { signal })[Symbol.asyncIterator]();
      await replies.next();
      return { ended: replies.next().catch((error) => error) };
    };
    const leaving = new AbortController();
    await hold(leaving.signal);
    leaving.abort();
    await expect.poll(() => server.broker.clients.get('desk').sessions.size).toBe(0);

    const { ended } = await hold();
    await server.stop();
    expect(await ended).toMatchObject({ code: Code.Unavailable });
  });

  test('a call that waits ends when its caller goes, and takes no later event', async () => {
    const { server, publish, drain } = await startDesk();
    const { sessions } = server.broker.clients.get('desk');
    const leaving = new AbortController();
    const waiting = { clientId: 'desk', acknowledge: true, wait: { seconds: 60n } };
    clientOf(server, EventService)
      .receive(waiting, { signal: leaving.signal })
      .catch(() => undefined);
    await expect.poll(() => sessions.size).toBe(1);
    leaving.abort();
    await expect.poll(() => sessions.size).toBe(0);
    await publish([order(1)]);
    expect(await drain('desk')).toHaveLength(1);
  });

  test('each caller is held to the permission table, and refusals reach the audit trail', async () => {
    const server = await startSecuredServer({ http });
    const statuses = async (user?: string, password = passwordOf(user ?? '')) => {
      const headers = user ? { authorization: `Basic ${btoa(`${user}:${password}`)}` } : {};
      const found = [];
      for (const rpc of ['GetServer', 'GetServerStats', 'PausePublishing']) {
        found.push((await post(server, `ServerService/${rpc}`, {}, headers)).status);
      }
      return found;
    };
    expect(await statuses()).toEqual([200, 401, 401]);
    expect(await statuses('alice')).toEqual([200, 403, 403]);
    expect(await statuses('monitor')).toEqual([200, 200, 403]);
    expect(await statuses('admin')).toEqual([200, 200, 200]);
    expect((await statuses('bob', 'a guess'))[0]).toBe(401);
    expect(server.logged.map(({ msg }) => msg)).toContainEqual(
      expect.stringMatching(/alice.*GetServerStats|GetServerStats.*alice/),
    );
  });

  test('a stranger is refused before the body of the request has come', async () => {
    const server = await startSecuredServer({ http });
    const headers = { 'content-type': 'application/json', 'content-length': 1_000_000, authorization: 'Basic' };
    const call = request({
      ...http,
      port: portOf(server),
      method: 'POST',
      path: '/waybill.v1.ServerService/GetServer',
      headers,
    });
    call.on('error', () => undefined).flushHeaders();
    expect(await new Promise((resolve) => call.on('response', (reply) => resolve(reply.statusCode)))).toBe(401);
    call.destroy();
  });
});

describe('other sites', () => {
  test('only a page of the same origin may call', async () => {
    const server = await startServer({ http });
    const own = server.server.addresses.http;
    const status = async (headers: object) => (await post(server, 'ServerService/GetServer', {}, headers)).status;
    for (const origin of [`http://${own}`, `https://${own}`]) {
      expect(await status({ origin, 'sec-fetch-site': 'same-origin' }), origin).toBe(200);
    }
    for (const origin of [
      'null',
      '',
      'http://other.test',
      'http://127.0.0.1:1',
      'http://127.0.0.1',
      `http://${own}.other.test`,
    ]) {
      expect(await status({ origin }), origin).toBe(403);
    }
    for (const site of ['cross-site', 'same-site']) expect(await status({ 'sec-fetch-site': site }), site).toBe(403);
  });

  test("only the server's own names are answered, except by the probes", async () => {
    const server = await startServer({ http, httpNames: ['Broker.test'], advertise: { host: 'active.test', port: 1 } });
    const status = async (host: string) =>
      (await post(server, 'ServerService/GetServer', {}, { host, origin: `http://${host}` })).status;
    for (const host of ['localhost:80', '[::1]:6851', '192.0.2.1', 'broker.TEST:8080', 'active.test']) {
      expect(await status(host), host).toBe(200);
    }
    for (const host of ['other.test', '127.0.0.1.other.test', 'localhost.other.test', 'other.test@localhost', 'a b']) {
      expect(await status(host), host).toBe(403);
    }
    const host = 'other.test';
    expect(await send(portOf(server), '/', { host })).toMatchObject({
      status: 403,
      body: expect.stringContaining('--http-names'),
    });
    expect((await send(portOf(server), '/readyz', { host })).status).toBe(200);
    expect((await send(portOf(server), '/metrics', { host })).status).toBe(403);
  });

  test("the console's files come with a strict policy, and no path leaves their folder", async () => {
    const folder = join(temporaryFolder(), 'console');
    mkdirSync(folder);
    writeFileSync(join(folder, '../outside.js'), 'outside');
    const endpoint = new HttpEndpoint((await startServer()).server);
    endpoint.route('/', consoleFiles(folder), 'public');
    const { port } = await endpoint.listen(http);
    onTestFinished(() => endpoint.close());
    expect((await send(port, '/')).body).toContain('npm run build:console');

    writeFileSync(join(folder, 'index.html'), 'inside');
    const { body, headers } = await send(port, '/');
    expect(body).toBe('inside');
    expect(headers['content-security-policy']).toMatch(
      /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
    );
    for (const path of ['/../outside.js', '/%2e%2e/outside.js', '/assets/../../outside.js']) {
      expect((await send(port, path)).status, path).toBe(404);
    }
  });
});
