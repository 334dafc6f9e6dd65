import { hostname } from 'node:os';
import { isLoopback, parseAddress } from '../base/address.js';
import type { ConnectEndpoint } from '../rpc/connect/endpoint.js';
import type { Dispatcher } from '../rpc/dispatcher.js';
import { consoleFiles } from '../server/console-files.js';
import { type HttpEndpoint, type HttpHandler, sendText } from '../server/http.js';
import { metricsRoute, roleRoute } from '../server/metrics.js';
import { hostRefusal, originRefusal } from '../server/same-site.js';

/** Puts the console, the API and the metrics on the HTTP port. `names` are what it is called, besides the machine's name. */
export function addWebRoutes(http: HttpEndpoint, dispatcher: Dispatcher, names: readonly string[] = []): void {
  const { addresses } = dispatcher.server;
  const ownNames = (): string[] => [
    ...names,
    hostname(),
    ...[addresses.advertise, addresses.http].filter(Boolean).map((address) => parseAddress(address).host),
  ];

  // Any site may link to the console, so its files are not held to their origin.
  const files = consoleFiles();
  const page: HttpHandler = (request, response) => {
    const refusal = hostRefusal(request, ownNames());
    return refusal ? sendText(response, 403, refusal.message) : files(request, response);
  };
  http.route('/', page, 'public');

  // A scraper on another machine may use any name for this one.
  const metrics = metricsRoute(dispatcher.server);
  const scrape: HttpHandler = (request, response) => {
    const refusal = isLoopback(request.socket.localAddress ?? '') && hostRefusal(request, ownNames());
    return refusal ? sendText(response, 403, refusal.message) : metrics(request, response);
  };
  const role = roleRoute(dispatcher.server);
  http.route('/metrics', scrape, 'monitor', role);
  http.route('/metrics/role', role, 'public');

  // Loaded at the first call, since many servers never get one.
  let endpoint: Promise<ConnectEndpoint> | undefined;
  const api: HttpHandler = async (request, response) => {
    const refusal = hostRefusal(request, ownNames()) ?? originRefusal(request);
    if (refusal) return sendText(response, 403, refusal.message);
    endpoint ??= import('../rpc/connect/endpoint.js').then((loaded) => new loaded.ConnectEndpoint(dispatcher));
    await (await endpoint).serve(request, response, http.peerOf(request));
  };
  for (const { service } of dispatcher.services) {
    if (service.typeName.startsWith('waybill.v1.')) http.route(`/${service.typeName}/`, api, 'public');
  }
}
