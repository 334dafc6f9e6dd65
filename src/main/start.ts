import { hostname } from 'node:os';
import { type Address, formatAddress, isLoopback } from '../base/address.js';
import { WaybillError } from '../base/errors.js';
import { checkName } from '../base/names.js';
import { Dispatcher } from '../rpc/dispatcher.js';
import { GrpcEndpoint } from '../rpc/grpc/endpoint.js';
import type { Implementation } from '../rpc/service.js';
import { HttpEndpoint } from '../server/http.js';
import type { TlsPorts } from '../server/ports.js';
import { Server, type ServerOptions } from '../server/server.js';
import { type StorageOpener, StorageOwnership } from './storage-ownership.js';
import { addWebRoutes } from './web.js';

export interface StartOptions extends ServerOptions {
  readonly openStorage: StorageOpener;
  readonly services: readonly Implementation[];
  /** The name of the default Broker, if this is the first start. */
  readonly firstBroker: string;
  readonly listen: Address;
  readonly advertise?: Address;
  /** With `orAnyPort`, a port that is taken is no reason to fail. */
  readonly http?: Address & { readonly orAnyPort?: boolean };
  /** Names by which browsers reach the HTTP port, besides those that the server knows of. */
  readonly httpNames?: readonly string[];
  /** By default, one below and two below the port of `listen`. */
  readonly tlsPorts?: TlsPorts;
  /** Stops the server when it resolves, with the cause in words. */
  readonly stopRequested?: Promise<string>;
}

export interface RunningServer {
  readonly server: Server;
  /** Resolves when all is closed, after `server.requestStop`. */
  readonly stopped: Promise<void>;
}

/** Puts a server together and starts it. The ports come first, so that probes are answered while the Brokers open. */
export async function start(options: StartOptions): Promise<RunningServer> {
  checkName('Broker name', options.firstBroker);
  const server = new Server({ exposedAt: exposureOf(options), ...options });
  void options.stopRequested?.then(server.requestStop);
  const dispatcher = new Dispatcher(server, options.services);
  const grpc = new GrpcEndpoint(dispatcher);
  const http = new HttpEndpoint(server);
  addWebRoutes(http, dispatcher, options.httpNames);
  const ownership = new StorageOwnership(server, options.openStorage, options.firstBroker);

  async function stop(cause: string): Promise<void> {
    await ownership.halt();
    server.setUnavailable(new WaybillError('SERVER_STOPPING', 'The server is stopping.'));
    await server.security.close();
    await grpc.close();
    await server.close(cause);
    await ownership.release().finally(() => http.close());
  }

  try {
    const bound = await server.security.ports.start(grpc, options.listen, options.tlsPorts);
    server.addresses.listen = formatAddress(bound);
    server.addresses.advertise = formatAddress(options.advertise ?? reachable(bound));
    if (options.http) server.addresses.http = formatAddress(await listenHttp(http, options.http));
    await ownership.start();
  } catch (error) {
    await stop('it failed to start');
    throw error;
  }
  return { server, stopped: server.stopRequested.then(stop) };
}

/** The first address that other machines can reach, if there is one. */
export function exposureOf({ listen, http }: Pick<StartOptions, 'listen' | 'http'>): string | undefined {
  const exposed = [listen, http].find((address) => address && !isLoopback(address.host));
  return exposed && formatAddress(exposed);
}

async function listenHttp(http: HttpEndpoint, address: NonNullable<StartOptions['http']>): Promise<Address> {
  try {
    return await http.listen(address);
  } catch (error) {
    const taken = error instanceof WaybillError && error.metadata.code === 'EADDRINUSE';
    if (taken && address.orAnyPort) return http.listen({ host: address.host, port: 0 });
    throw error;
  }
}

/** Nobody can dial "all interfaces". */
function reachable({ host, port }: Address): Address {
  return { host: host === '0.0.0.0' || host === '::' ? hostname() : host, port };
}
