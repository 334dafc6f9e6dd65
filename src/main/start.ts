import { hostname } from 'node:os';
import { type Address, formatAddress, isLoopback } from '../address.js';
import { WaybillError } from '../errors.js';
import { checkName } from '../names.js';
import { Dispatcher } from '../rpc/dispatcher.js';
import { GrpcEndpoint } from '../rpc/grpc/endpoint.js';
import { openGuard } from '../rpc/guard.js';
import type { Implementation } from '../rpc/service.js';
import { HttpEndpoint } from '../server/http.js';
import { Server, type ServerOptions } from '../server/server.js';
import { type StorageOpener, Tenure } from './tenure.js';

export interface StartOptions extends ServerOptions {
  readonly openStorage: StorageOpener;
  readonly services: readonly Implementation[];
  /** The name of the default Broker, if this is the first start. */
  readonly firstBroker: string;
  readonly listen: Address;
  readonly advertise?: Address;
  /** With `orAnyPort`, a port that is taken is no reason to fail. */
  readonly http?: Address & { readonly orAnyPort?: boolean };
  readonly allowAnonymous: boolean;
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
  checkExposure(options);
  const server = new Server(options);
  void options.stopRequested?.then(server.requestStop);
  const dispatcher = new Dispatcher(server, options.services, openGuard);
  const grpc = new GrpcEndpoint(dispatcher);
  const http = new HttpEndpoint(server);
  const tenure = new Tenure(server, options.openStorage, options.firstBroker);

  async function stop(cause: string): Promise<void> {
    await tenure.halt();
    server.setUnavailable(new WaybillError('SERVER_STOPPING', 'The server is stopping.'));
    await grpc.close();
    await server.close(cause);
    await tenure.release().finally(() => http.close());
  }

  try {
    const bound = await grpc.listen(options.listen);
    server.addresses.listen = formatAddress(bound);
    server.addresses.advertise = formatAddress(options.advertise ?? reachable(bound));
    if (options.http) server.addresses.http = formatAddress(await listenHttp(http, options.http));
    await tenure.start();
  } catch (error) {
    await stop('it failed to start');
    throw error;
  }
  return { server, stopped: server.stopRequested.then(stop) };
}

function checkExposure({ listen, http, allowAnonymous }: StartOptions): void {
  const exposed = [listen, http].find((address) => address && !isLoopback(address.host));
  if (!exposed || allowAnonymous) return;
  throw new WaybillError(
    'INVALID_ARGUMENT',
    `Other machines can reach ${formatAddress(exposed)}, and anyone there could administer this server. ` +
      'Listen on 127.0.0.1, or pass --allow-anonymous if the network is trusted.',
  );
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
