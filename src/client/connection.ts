import type { DescService } from '@bufbuild/protobuf';
import { type Channel, dial } from '../transport/channel.js';
import type { DialOptions } from '../transport/dialer.js';
import type { Stub } from '../transport/stub.js';
import { DEFAULT_TARGET } from '../transport/target.js';
import { type ClientOptions, WaybillClient } from './client.js';
import { Schemas } from './schemas.js';

/**
 * Nothing is dialled until the first call.
 * @param target `[BROKER@]HOST[:PORT]`, with any standbys after commas. Default: WAYBILL_SERVER, or else this machine.
 */
export function connect(target?: string | Channel, options?: DialOptions): Connection {
  if (typeof target === 'object') return new Connection(target);
  return new Connection(dial(target ?? (process.env.WAYBILL_SERVER || DEFAULT_TARGET), options));
}

/** One connection to a Broker, for any number of clients and administrative calls. */
export class Connection {
  private readonly schemas: Schemas;
  private readonly clients = new Set<WaybillClient>();

  constructor(readonly channel: Channel) {
    this.schemas = new Schemas(channel);
  }

  /** Opens a session on a client, which it creates if need be. It fails at once if the server cannot be reached. */
  async openClient(options: ClientOptions): Promise<WaybillClient> {
    const client = await WaybillClient.open(this.channel, this.schemas, options);
    this.clients.add(client);
    client.on('state', (state) => state === 'closed' && this.clients.delete(client));
    return client;
  }

  /** Any service of the API, with the target's Broker filled in. */
  service<Service extends DescService>(service: Service): Stub<Service> {
    return this.channel.service(service);
  }

  /** Closes its clients, and then the connection. */
  async close(): Promise<void> {
    await Promise.all([...this.clients].map((client) => client.close()));
    this.channel.close();
  }
}
