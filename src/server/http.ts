import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Address } from '../address.js';
import { messageOf } from '../errors.js';
import { listen } from './listen.js';
import type { Server } from './server.js';

export type HttpHandler = (request: IncomingMessage, response: ServerResponse) => void | Promise<void>;

/** The HTTP port: the probes, and whatever else adds a route. */
export class HttpEndpoint {
  private readonly routes = new Map<string, HttpHandler>();
  private readonly http = createServer((request, response) => void this.serve(request, response));

  constructor(private readonly server: Server) {
    this.http.maxConnections = server.limits.connections;
    this.route('/healthz', (_, response) => sendText(response, 200, 'ok'));
    this.route('/readyz', (_, response) => {
      sendText(response, server.unavailable ? 503 : 200, server.unavailable?.message ?? 'ready');
    });
  }

  /** A path that ends in `/` also takes all below it. The longest match wins. */
  route(path: string, handler: HttpHandler): void {
    this.routes.set(path, handler);
  }

  listen(address: Address): Promise<Address> {
    return listen(this.http, address, '--http', this.server.log);
  }

  async close(): Promise<void> {
    const closed = new Promise((done) => this.http.close(done));
    this.http.closeAllConnections();
    await closed;
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [path] = (request.url ?? '').split('?');
    const [match] = [...this.routes.keys()]
      .filter((route) => route === path || (route.endsWith('/') && path.startsWith(route)))
      .sort((a, b) => b.length - a.length);
    try {
      const handler = this.routes.get(match);
      if (handler) await handler(request, response);
      else sendText(response, 404, `Not found. This port serves ${[...this.routes.keys()].join(', ')}.`);
    } catch (error) {
      this.server.log.alert('DEFECT', `The HTTP route ${match} failed on a defect: ${messageOf(error)}`);
      if (response.headersSent) response.destroy();
      else sendText(response, 500, 'A defect in Waybill. The server log has the details.');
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
