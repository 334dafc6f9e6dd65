import { once } from 'node:events';
import { createServer, request as forward, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';

/** Decides what becomes of a reply that the server has already sent. It returns false if it has answered in its place. */
type Tamper = (response: ServerResponse) => Promise<boolean> | boolean;

/** A reverse proxy that serves a console below a path, and can delay and lose the replies of an RPC. */
export async function startProxy(target: string, path = '') {
  const tampers = new Map<string, Tamper>();
  const proxy = createServer((request, response) => {
    if (!request.url!.startsWith(`${path}/`)) return void response.writeHead(404).end();
    const { method, headers } = request;
    const upstream = forward(target + request.url!.slice(path.length), { method, headers }, async (reply) => {
      reply.on('error', () => response.destroy());
      const tamper = tampers.get(request.url!.split('/').at(-1)!);
      if (tamper && !(await tamper(response))) return void reply.resume();
      reply.pipe(response.writeHead(reply.statusCode!, reply.headers));
    });
    request.pipe(upstream.on('error', () => response.destroy()));
    response.on('close', () => response.writableFinished || upstream.destroy());
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close().closeAllConnections());

  const onNext = (rpc: string, answer: (response: ServerResponse) => void, spared = 0) =>
    tampers.set(rpc, (response) => {
      if (spared-- > 0) return true;
      tampers.delete(rpc);
      answer(response);
      return false;
    });
  return {
    url: `http://127.0.0.1:${(proxy.address() as AddressInfo).port}${path}`,
    /** Holds back the replies to an RPC until the returned function is called. */
    delay(rpc: string) {
      let release!: () => void;
      const released = new Promise<boolean>((resolve) => (release = () => resolve(true)));
      tampers.set(rpc, () => released);
      return release;
    },
    /** Answers one call, after some that are spared, as a proxy does that has waited too long. */
    lose: (rpc: string, spared = 0) => onNext(rpc, (response) => response.writeHead(504).end(), spared),
    /** Drops the connection in place of the next reply. A browser may then send the request again by itself. */
    cut: (rpc: string) => onNext(rpc, (response) => response.destroy()),
  };
}
