import type { DescMessage, DescService, MessageInitShape } from '@bufbuild/protobuf';
import {
  MonitorService,
  type WatchActivityRequestSchema,
  type WatchActivityResponse,
  type WatchTracesRequestSchema,
  type WatchTracesResponse,
} from '../../gen/ts/waybill/v1/monitor_service_pb.js';
import { type Channel, dial } from '../transport/channel.js';
import type { DialOptions } from '../transport/dialer.js';
import { profileOf } from '../transport/profile.js';
import type { Stub } from '../transport/stub.js';
import { type ClientOptions, WaybillClient } from './client.js';
import { Schemas } from './schemas.js';
import { resuming, type WatchOptions } from './watch.js';

type Fields<Schema extends DescMessage> = Extract<MessageInitShape<Schema>, { $typeName?: undefined }>;

export interface ConnectOptions extends DialOptions {
  /** A context that `waybill context set` has saved. Default: WAYBILL_CONTEXT, or else the current one. */
  readonly context?: string;
}

/**
 * Nothing is dialled until the first call. Without `credentials`, they come from the environment and the context.
 * @param target `[BROKER@]HOST[:PORT]`, with any standbys after commas. Default: WAYBILL_SERVER, the context's, or
 *   this machine.
 */
export function connect(target?: string | Channel, options: ConnectOptions = {}): Connection {
  if (typeof target === 'object') return new Connection(target);
  const profile = profileOf({ server: target, context: options.context }, process.env, options.credentials);
  return new Connection(
    dial(profile.target, { defaultPort: profile.defaultPort, ...options, credentials: profile.credentials }),
  );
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

  /** Follows the steps of events. It resumes after a lost connection, and a response's `gap` tells of any that were missed. */
  watchTraces(
    request: Fields<typeof WatchTracesRequestSchema> = {},
    options: WatchOptions = {},
  ): AsyncGenerator<WatchTracesResponse, void> {
    const { watchTraces } = this.service(MonitorService);
    return resuming(
      this.channel.environment,
      (from) => watchTraces({ ...request, ...from }, { signal: options.signal }),
      options,
    );
  }

  /** Follows changes to clients, groups and types, as `watchTraces` does. */
  watchActivity(
    request: Fields<typeof WatchActivityRequestSchema> = {},
    options: WatchOptions = {},
  ): AsyncGenerator<WatchActivityResponse, void> {
    const { watchActivity } = this.service(MonitorService);
    return resuming(
      this.channel.environment,
      (from) => watchActivity({ ...request, ...from }, { signal: options.signal }),
      options,
    );
  }

  /** Closes its clients, and then the connection. */
  async close(): Promise<void> {
    await Promise.all([...this.clients].map((client) => client.close()));
    this.channel.close();
  }
}
