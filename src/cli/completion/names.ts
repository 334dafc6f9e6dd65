import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { ClientGroupService } from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import type { CallOptions } from '../../transport/network.js';
import { paged } from '../../transport/pages.js';
import type { Cli } from '../cli.js';

/** A person is waiting with a finger on Tab. */
const PATIENCE_MS = 2000;
const pageSize = 1000;

type Lister = (cli: Cli, options: CallOptions) => AsyncIterable<string>;

const LISTERS = {
  type: (cli, options) =>
    paged(
      (pageToken) => cli.service(EventTypeService).listEventTypes({ pageToken, pageSize }, options),
      ({ eventTypes }) => eventTypes.map(({ name }) => name),
    ),
  group: (cli, options) =>
    paged(
      (pageToken) => cli.service(ClientGroupService).listClientGroups({ pageToken, pageSize }, options),
      ({ clientGroups }) => clientGroups.map(({ name }) => name),
    ),
  client: (cli, options) =>
    paged(
      (pageToken) => cli.service(ClientService).listClients({ pageToken, pageSize }, options),
      ({ clients }) => clients.map(({ client }) => client!.id),
    ),
  queue: (cli, options) =>
    paged(
      (pageToken) => cli.service(ClientService).listQueueStats({ pageToken, pageSize }, options),
      ({ queues }) => queues.map(({ name }) => name),
    ),
  broker: (cli, options) =>
    paged(
      (pageToken) => cli.service(BrokerService).listBrokers({ pageToken, pageSize }, options),
      ({ brokers }) => brokers.map(({ name }) => name),
    ),
} satisfies Record<string, Lister>;

export type NameKind = keyof typeof LISTERS;

export function isNameKind(word: string): word is NameKind {
  return Object.hasOwn(LISTERS, word);
}

/** The names of one kind on the server, or as many as it gave in time. Completion has no place to show an error. */
export async function namesOf(kind: NameKind, cli: Cli): Promise<string[]> {
  const names: string[] = [];
  try {
    for await (const name of LISTERS[kind](cli, { signal: AbortSignal.timeout(PATIENCE_MS) })) names.push(name);
  } catch {
    // What has come so far is still worth offering.
  }
  return names;
}
