import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

type Fault = 'none' | 'lose requests' | 'lose replies';

/** A TCP relay to a port on loopback, which can lose what it carries without either side being told. */
export async function startRelay(targetPort: number) {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (caller) => {
    const target = connect({ port: targetPort, host: '127.0.0.1', noDelay: true });
    const carry = (from: Socket, to: Socket, fault: Fault) => {
      sockets.add(from);
      from.on('data', (bytes) => (relay.fault === fault ? relay.lost.push(bytes) : to.write(bytes)));
      from.on('error', () => {});
      from.on('close', () => {
        sockets.delete(from);
        to.end();
      });
    };
    carry(caller, target, 'lose requests');
    carry(target, caller, 'lose replies');
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const relay = {
    port: (server.address() as AddressInfo).port,
    fault: 'none' as Fault,
    lost: [] as Buffer[],
    /** Drops the connections that it has, and carries new ones faithfully. */
    mend() {
      for (const socket of sockets) socket.destroy();
      relay.fault = 'none';
    },
  };
  onTestFinished(() => {
    server.close();
    relay.mend();
  });
  return relay;
}
