import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

const FRAME_HEADER_BYTES = 9;
/** With no error, and the highest stream id: open streams go on, and new ones must take another connection. */
const GOAWAY = Buffer.from('000008' + '07' + '00' + '00000000' + '7fffffff' + '00000000', 'hex');

type Direction = 'requests' | 'replies';

interface Link {
  caller: Socket;
  server: Socket;
  losing?: Direction;
  /** The server is not told that the caller is gone. */
  halfOpen?: boolean;
}

export type Proxy = Awaited<ReturnType<typeof startProxy>>;

/** Stands between clients and a server on loopback. A fault strikes the connections that it has, and not later ones. */
export async function startProxy(target = '') {
  const links = new Set<Link>();
  const sockets = new Set<Socket>();
  const listener = createServer({ noDelay: true }, (caller) => {
    proxy.connections++;
    if (proxy.refusing) return void caller.destroy();
    const server = connect({ host: '127.0.0.1', port: Number(proxy.target.split(':').at(-1)), noDelay: true });
    const link: Link = { caller, server };
    const carry = (direction: Direction, to: Socket) => (bytes: Buffer) => {
      if (link.losing === direction) proxy.lostBytes += bytes.length;
      else to.write(bytes);
    };
    links.add(link);
    for (const socket of [caller, server]) sockets.add(socket.on('error', () => {}));
    caller.on('data', carry('requests', server));
    caller.on('data', (bytes) => {
      if (!proxy.loseRepliesAfter || !bytes.includes(proxy.loseRepliesAfter)) return;
      [proxy.loseRepliesAfter, link.losing] = ['', 'replies'];
    });
    server.on('data', byWholeFrames(carry('replies', caller)));
    caller.on('close', () => links.delete(link) && !link.halfOpen && server.end());
    server.on('close', () => caller.destroySoon());
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    listener.close();
    for (const socket of sockets) socket.destroy();
  });

  const proxy = {
    address: `127.0.0.1:${(listener.address() as AddressInfo).port}`,
    target,
    /** Whether new connections are dropped. */
    refusing: false,
    /** How many were ever made. */
    connections: 0,
    lostBytes: 0,
    /** The next connection whose requests have this text loses its replies from then on. */
    loseRepliesAfter: '',
    /** Neither side is told. */
    lose(direction: Direction) {
      for (const link of links) link.losing = direction;
    },
    /** Only the callers notice, as when a router forgets them. The server keeps their sessions until they replace them. */
    cut() {
      for (const link of links) {
        link.halfOpen = true;
        link.caller.destroy();
      }
    },
    /** As a reverse proxy does when it reloads. */
    goAway() {
      for (const { caller } of links) caller.write(GOAWAY);
    },
  };
  return proxy;
}

/** Passes on HTTP/2 in whole frames, so that one of the proxy's own can go between any two. */
function byWholeFrames(pass: (frames: Buffer) => void) {
  let held = Buffer.alloc(0);
  return (bytes: Buffer) => {
    held = Buffer.concat([held, bytes]);
    let end = 0;
    while (held.length - end >= FRAME_HEADER_BYTES) {
      const next = end + FRAME_HEADER_BYTES + held.readUIntBE(end, 3);
      if (next > held.length) break;
      end = next;
    }
    if (end > 0) pass(held.subarray(0, end));
    held = held.subarray(end);
  };
}
