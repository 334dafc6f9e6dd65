import { type ClientHttp2Session, createServer, type OutgoingHttpHeaders, type ServerHttp2Session } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';

/** Passes each gRPC call on by itself, on loopback, as a reverse proxy does. */
export async function startHttp2Proxy(dial: () => ClientHttp2Session) {
  const upstream = dial().on('error', () => {});
  const sessions = new Set<ServerHttp2Session>();
  const server = createServer().on('session', (session) => sessions.add(session.on('error', () => {})));
  server.on('stream', (caller, headers) => {
    const call = upstream.request(headers).on('error', () => {});
    let trailers: OutgoingHttpHeaders = {};
    caller.on('error', () => {}).pipe(call);
    caller.on('close', () => call.close()).on('wantTrailers', () => caller.sendTrailers(trailers));
    call.on('trailers', (received) => (trailers = received));
    call.on('response', (response) => {
      if (caller.destroyed) return;
      const whole = 'grpc-status' in response;
      caller.respond(response, { waitForTrailers: !whole, endStream: whole });
      if (!whole) call.pipe(caller);
    });
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => {
    server.close();
    for (const session of [upstream, ...sessions]) session.destroy();
  });
  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** Takes no more calls on the connections that it has. Returns a function that counts their pings from now on. */
    goAway() {
      let pings = 0;
      for (const session of sessions) session.on('ping', () => pings++).goaway();
      return () => pings;
    },
  };
}
