import { Call, type Wire } from './call.js';
import { Connection } from './connection.js';
import type { Dice } from './dice.js';
import type { Loop } from './loop.js';
import { type Network as Dialler, WaybillError } from './product.js';

export const PORT = 6849;
/** How long either end of a connection waits in silence before it gives up. */
export const KEEPALIVE_MS = 2500;

/** The caller's end of a connection, as a server sees it. */
export interface Peer {
  readonly ends: { remoteAddress: string; remotePort: number; localAddress: string; localPort: number };
  readonly user: string | undefined;
}

export interface Listener {
  accept(peer: Peer): { serve(path: string, wire: Wire): void; close(): void };
}

/** The way from one host to another. Each fault lasts until the time given. */
export class Route {
  /** Connections are reset and refused. */
  cutUntil = 0;
  /** Packets wait, and nobody is told. */
  silentUntil = 0;
  slowUntil = 0;
}

export interface Weather {
  readonly latencyMs: number;
  /** Whether the connection breaks as this reply is sent. */
  losesReply(path: string, host: string): boolean;
  /** Sees each reply and status that a server sends. */
  onReply(reply: Uint8Array | string): void;
}

/** Hosts, and the connections between them. */
export class Network {
  readonly listeners = new Map<string, Listener>();
  readonly connections = new Set<Connection>();
  private readonly routes = new Map<string, Route>();
  private nextPort = 10_000;

  constructor(
    readonly loop: Loop,
    readonly dice: Dice,
    readonly weather: Weather,
  ) {}

  route(from: string, to: string): Route {
    const name = `${from} ${to}`;
    if (!this.routes.has(name)) this.routes.set(name, new Route());
    return this.routes.get(name)!;
  }

  /** Those between two hosts, whichever dialled. Without a second, all of the first. */
  connectionsOf(one: string, other?: string): Connection[] {
    return [...this.connections].filter(({ from, to }) => {
      return (from === one && to === (other ?? to)) || (to === one && from === (other ?? from));
    });
  }

  /** Resolves once a host has dealt with the calls that are now on their way to it or running there, streams aside. */
  async served(host: string): Promise<void> {
    const calls = this.connectionsOf(host).flatMap(({ to, calls }) => (to === host ? [...calls] : []));
    await Promise.all(calls.filter(({ halfClosed, lasting }) => halfClosed && !lasting).map((call) => call.served()));
  }

  /** What a process on a host dials with. */
  dialler(from: string): Dialler {
    return {
      transport: ([address], { credentials }) => {
        let connection: Connection | undefined;
        let closed = false;
        return {
          address,
          open: (path, listener, options) => {
            if (!connection?.callerOpen) {
              connection = new Connection(this, from, address.split(':')[0], this.nextPort++, credentials?.user);
            }
            const call = new Call(connection, path, listener, options);
            if (closed) call.cancel(new WaybillError('CANCELLED', 'The connection is closed.'));
            return call;
          },
          close() {
            closed = true;
            connection?.close();
          },
        };
      },
    };
  }
}
