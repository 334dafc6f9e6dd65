import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

export type Flow = 'requests' | 'replies';
export type Proxy = Awaited<ReturnType<typeof startProxy>>;

/**
 * A TCP proxy to a port on loopback. A stalled flow behaves as on a broken network: nothing is lost, and nobody is told,
 * not even of a close. So when it moves again, bytes arrive on connections that their sender gave up long ago.
 */
export async function startProxy(targetPort: number) {
  const sources = new Map<Socket, Flow>();
  let stalled: Flow[] = [];
  let refusing = false;

  function carry(from: Socket, to: Socket, flow: Flow) {
    sources.set(from, flow);
    from.on('data', (bytes) => to.write(bytes));
    from.on('end', () => to.end());
    from.on('error', () => to.destroy());
    from.on('close', () => sources.delete(from));
    if (stalled.includes(flow)) from.pause();
  }
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (caller) => {
    if (refusing) return void caller.destroy();
    const target = connect({ port: targetPort, host: '127.0.0.1', noDelay: true, allowHalfOpen: true });
    carry(caller, target, 'requests');
    carry(target, caller, 'replies');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const proxy = {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    stall(...flows: Flow[]) {
      stalled = flows;
      for (const [socket, flow] of sources) socket[flows.includes(flow) ? 'pause' : 'resume']();
    },
    /** Drops its connections, with whatever they held back, and takes no new ones. */
    sever() {
      refusing = true;
      for (const socket of sources.keys()) socket.destroy();
    },
    mend() {
      refusing = false;
      proxy.stall();
    },
  };
  onTestFinished(() => {
    server.close();
    proxy.sever();
  });
  return proxy;
}
