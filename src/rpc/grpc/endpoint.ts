import { once } from 'node:events';
import type { Http2Server } from 'node:http2';
import { createServer, type Server as NetServer, type Socket } from 'node:net';
import {
  type ConnectionInjector,
  Server as GrpcServer,
  ServerCredentials,
  ServerInterceptingCall,
} from '@grpc/grpc-js';
import type { Address } from '../../base/address.js';
import { LIMITS, MiB } from '../../base/limits.js';
import type { AcceptorOptions } from '../../security/tls.js';
import { listen } from '../../server/listen.js';
import { type Port, PORT_FLAGS, type PortKind } from '../../server/ports.js';
import type { Dispatcher } from '../dispatcher.js';
import { dropEndlessTimeout } from '../timeouts.js';
import { Exchange } from './exchange.js';
import { addStandardServices, restrain } from './standard-services.js';

/** What a caller may send ahead, on one stream and on one connection. HTTP/2's own 64 KiB would throttle publishers. */
const STREAM_WINDOW_BYTES = MiB;
const CONNECTION_WINDOW_BYTES = 8 * MiB;

/** Serves the API over gRPC, on any number of ports. */
export class GrpcEndpoint {
  private readonly grpc: GrpcServer;
  private readonly injector: ConnectionInjector;
  private readonly listeners = new Set<NetServer>();
  private readonly sockets = new Set<Socket>();

  constructor(private readonly dispatcher: Dispatcher) {
    const { limits } = dispatcher.server;
    this.grpc = new GrpcServer({
      'grpc.enable_channelz': 0,
      'grpc.keepalive_time_ms': limits.keepaliveMs,
      'grpc.keepalive_timeout_ms': limits.keepaliveTimeoutMs,
      'grpc.max_concurrent_streams': LIMITS.callsPerConnection,
      'grpc.max_receive_message_length': LIMITS.requestBytes,
      interceptors: [
        ({ path }, wire) => {
          const rpc = dispatcher.rpcs.get(path);
          if (!rpc) return restrain(wire, dispatcher);
          // The call is not passed on: an Exchange takes it over.
          return new ServerInterceptingCall(wire, { start: () => new Exchange(dispatcher, rpc, wire).start() });
        },
      ],
    });
    const asIs = (bytes: Buffer): Buffer => bytes;
    for (const path of dispatcher.rpcs.keys()) this.grpc.register(path, () => undefined, asIs, asIs, 'bidi');
    addStandardServices(this.grpc, dispatcher);
    this.injector = this.grpc.createConnectionInjector(ServerCredentials.createInsecure());
    const http2 = newestServerOf(this.grpc);
    widenWindows(http2);
    http2?.prependListener('stream', (_, headers) => dropEndlessTimeout(headers));
  }

  /** Opens a port. The sockets are accepted here, so that they can be counted and closed. */
  async listen(address: Address, kind: PortKind): Promise<Port> {
    const { connections, log } = this.dispatcher.server;
    const serve = kind === 'plain' ? (socket: Socket) => this.injector.injectConnection(socket) : this.overTls(kind);
    const listener = createServer({ noDelay: true }, (socket) => {
      if (!connections.add(socket, kind !== 'plain')) return;
      this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
      serve(socket);
    });
    const bound = await listen(listener, address, PORT_FLAGS[kind], log);
    this.listeners.add(listener.once('close', () => this.listeners.delete(listener)));
    return { address: bound, close: () => void listener.close() };
  }

  /** Takes no more connections, lets calls finish for a while, and then drops what is left. */
  async close(): Promise<void> {
    const closed = [...this.listeners].map((listener) =>
      once(listener.listening ? listener.close() : listener, 'close'),
    );
    const grace = setTimeout(() => this.sockets.forEach((socket) => socket.destroy()), LIMITS.stopGraceMs);
    this.grpc.tryShutdown(() => undefined);
    await Promise.all(closed);
    clearTimeout(grace);
    this.grpc.forceShutdown();
  }

  /** TLS is ended here and not by grpc-js, so that every port of every kind shares one way to do it. */
  private overTls(kind: PortKind): (socket: Socket) => void {
    const { connections, security } = this.dispatcher.server;
    const acceptor: AcceptorOptions = {
      protocol: 'h2',
      clientCertificate: kind === 'mutualTls' ? 'required' : 'none',
      onSecure: (handshake) => {
        const connection = connections.find(handshake.socket);
        if (!connection) return void handshake.socket.destroy();
        connection.handshake = handshake;
        this.injector.injectConnection(handshake.socket);
      },
    };
    return (socket) => (security.tls ? security.tls.accept(socket, acceptor) : socket.destroy());
  }
}

/** grpc-js has no options for what is done with it. Tests watch that. */
function newestServerOf(grpc: GrpcServer): Http2Server | undefined {
  return [...(grpc as unknown as { http2Servers: Map<Http2Server, unknown> }).http2Servers.keys()].at(-1);
}

function widenWindows(http2: Http2Server | undefined): void {
  http2?.updateSettings({ initialWindowSize: STREAM_WINDOW_BYTES });
  http2?.on('session', (session) => session.setLocalWindowSize(CONNECTION_WINDOW_BYTES));
}
