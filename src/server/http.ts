import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { ConnectionSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import { type Address, formatAddress } from '../base/address.js';
import { messageOf, type StatusName, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isRefusal } from '../security/audit.js';
import type { Caller } from '../security/caller.js';
import type { Peer } from '../security/gate.js';
import type { AcceptorOptions, Handshake } from '../security/tls.js';
import { listen } from './listen.js';
import type { Server } from './server.js';

export type HttpHandler = (request: IncomingMessage, response: ServerResponse) => void | Promise<void>;

/**
 * Who may use a route. `public` asks for no credentials: it is for probes, for files that hold nothing of the server's,
 * and for a handler that passes `peerOf(request)` to the Dispatcher. `anyone` is any caller whom the server lets in.
 */
export type HttpAccess = 'public' | 'anyone' | 'monitor' | 'server-admin';

/** The first byte of every TLS connection, with which no HTTP request starts. */
const TLS_HANDSHAKE = 0x16;
const BASIC = 'Basic realm="Waybill", charset="UTF-8"';
const BEARER = 'Bearer realm="Waybill"';
const REFUSAL_CODES: Partial<Record<StatusName, number>> = {
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  RESOURCE_EXHAUSTED: 429,
};

/** The HTTP port: the probes, and whatever else adds a route. It also speaks HTTPS whenever the server has TLS. */
export class HttpEndpoint {
  private readonly routes = new Map<string, { handler: HttpHandler; access: HttpAccess; onStandby?: HttpHandler }>();
  private readonly http = createServer((request, response) => void this.serve(request, response));
  private readonly sockets = new Set<Socket>();
  private readonly peers = new WeakMap<Socket, Peer>();
  private readonly serveSocket = this.http.listeners('connection')[0].bind(this.http) as (socket: Socket) => void;
  private readonly acceptor: AcceptorOptions = {
    protocol: 'http/1.1',
    clientCertificate: 'optional',
    onSecure: (handshake) => this.adopt(handshake.socket, handshake),
  };

  constructor(private readonly server: Server) {
    this.http.maxConnections = server.limits.connections;
    this.http.removeAllListeners('connection').on('connection', (socket) => this.accept(socket));
    this.route('/healthz', (_, response) => sendText(response, 200, 'ok'), 'public');
    const ready: HttpHandler = (_, response) => {
      sendText(response, server.unavailable ? 503 : 200, server.unavailable?.message ?? 'ready');
    };
    this.route('/readyz', ready, 'public');
  }

  /**
   * A path that ends in `/` also takes all below it. The longest match wins.
   *
   * @param onStandby Answers while the server stands by. A standby knows no ACL, so this one is public.
   */
  route(path: string, handler: HttpHandler, access: HttpAccess = 'monitor', onStandby?: HttpHandler): void {
    this.routes.set(path, { handler, access, onStandby });
  }

  peerOf(request: IncomingMessage): Peer {
    return this.peers.get(request.socket)!;
  }

  listen(address: Address): Promise<Address> {
    return listen(this.http, address, '--http', this.server.log);
  }

  async close(): Promise<void> {
    const closed = new Promise((done) => this.http.close(done));
    for (const socket of this.sockets) socket.destroy();
    await closed;
  }

  private accept(socket: Socket): void {
    const drop = (): void => void socket.destroy();
    this.sockets.add(socket.on('error', drop).once('close', () => this.sockets.delete(socket)));
    socket.setTimeout(LIMITS.handshakeMs, drop).once('end', drop);
    socket.once('data', (first: Buffer) => {
      socket.setTimeout(0, drop).off('end', drop).pause().unshift(first);
      const { tls } = this.server.security;
      if (first[0] !== TLS_HANDSHAKE) this.adopt(socket, undefined);
      else if (tls) tls.accept(socket, this.acceptor);
      else drop();
    });
  }

  private adopt(socket: Socket, handshake: Handshake | undefined): void {
    const address = formatAddress({ host: socket.remoteAddress ?? '', port: socket.remotePort ?? 0 });
    const record = create(ConnectionSchema, { address, connectTime: timestampFromMs(this.server.clock.now()) });
    this.peers.set(socket, { record, socket, handshake });
    this.serveSocket(socket);
    socket.resume();
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [path] = (request.url ?? '').split('?');
    const [match] = [...this.routes.keys()]
      .filter((route) => route === path || (route.endsWith('/') && path.startsWith(route)))
      .sort((a, b) => b.length - a.length);
    try {
      const route = this.routes.get(match);
      if (!route) sendText(response, 404, `Not found. This port serves ${[...this.routes.keys()].join(', ')}.`);
      else if (route.onStandby && this.server.unavailable?.reason === 'STANDBY')
        await route.onStandby(request, response);
      else if (await this.admits(request, response, match, route.access)) await route.handler(request, response);
    } catch (error) {
      // The stores can close under a request that was let in before the server stopped or stood by.
      const { unavailable } = this.server;
      if (unavailable && error instanceof WaybillError && !response.headersSent)
        return sendText(response, 503, unavailable.message);
      this.server.log.alert('DEFECT', `The HTTP route ${match} failed on a defect: ${messageOf(error)}`);
      if (response.headersSent) response.destroy();
      else sendText(response, 500, 'A defect in Waybill. The server log has the details.');
    }
  }

  /** Answers the request itself if it does not. */
  private async admits(
    request: IncomingMessage,
    response: ServerResponse,
    path: string,
    access: HttpAccess,
  ): Promise<boolean> {
    if (access === 'public') return true;
    const { security, unavailable } = this.server;
    const peer = this.peerOf(request);
    let caller: Caller | undefined;
    try {
      // Until the server has its storage, it does not know its ACLs.
      if (unavailable) throw unavailable;
      caller = await security.gate.authenticate(peer, request.headers.authorization);
      if (access !== 'anyone') security.roles.require(caller, access, path);
      return true;
    } catch (error) {
      if (!(error instanceof WaybillError)) throw error;
      if (isRefusal(error))
        security.refusals.record(caller?.connection ?? { address: peer.record.address }, path, error);
      if (error.status === 'UNAUTHENTICATED')
        response.setHeader('www-authenticate', security.saved.issuers.length > 0 ? [BASIC, BEARER] : BASIC);
      sendText(response, REFUSAL_CODES[error.status] ?? 503, error.message);
      return false;
    }
  }
}

export function sendText(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, {
    'content-type': 'text/plain; charset=utf-8',
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
  });
  response.end(`${text}\n`);
}
