import type { DescService } from '@bufbuild/protobuf';
import { base64Encode } from '@bufbuild/protobuf/wire';
import {
  type CallOptions,
  type Client,
  Code,
  ConnectError,
  createClient,
  createContextKey,
  createContextValues,
  type Interceptor,
} from '@connectrpc/connect';
import { createConnectTransport } from '@connectrpc/connect-web';
import { ErrorInfoSchema } from '../../gen/ts/google/rpc/error_details_pb.js';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ClientGroupService } from '../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { GatewayService } from '../../gen/ts/waybill/v1/gateway_service_pb.js';
import { HistoryService } from '../../gen/ts/waybill/v1/history_service_pb.js';
import { LogService } from '../../gen/ts/waybill/v1/log_service_pb.js';
import { MonitorService } from '../../gen/ts/waybill/v1/monitor_service_pb.js';
import { QueueService } from '../../gen/ts/waybill/v1/queue_service_pb.js';
import { ScheduleService } from '../../gen/ts/waybill/v1/schedule_service_pb.js';
import { SecurityService } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { SessionService } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { TerritoryService } from '../../gen/ts/waybill/v1/territory_service_pb.js';
import { TransactionService } from '../../gen/ts/waybill/v1/transaction_service_pb.js';
import { messageOf, type Reason, WaybillError } from '../base/errors.js';
import { FEATURES, FEATURES_HEADER } from '../base/features.js';
import { paged } from '../transport/pages.js';
import { Observable } from './observable.js';
import { shownBroker } from './route.js';

/** The header that signs the operator in. It is kept in memory only, so no password is ever written to disk. */
export const authorization = new Observable<string | undefined>(undefined);

export function basicAuthorization(user: string, password: string): string {
  return `Basic ${base64Encode(new TextEncoder().encode(`${user}:${password}`))}`;
}

const PINNED_BROKER = createContextKey<string | undefined>(undefined);

/** For calls that must go to this Broker, whichever is on show by then. */
export function onBroker(broker: string): CallOptions {
  return { contextValues: createContextValues().set(PINNED_BROKER, broker) };
}

/** `crypto.randomUUID` is missing from a page that came over plain HTTP. */
export function randomId(): string {
  return [...crypto.getRandomValues(new Uint32Array(3))].map((part) => part.toString(36)).join('');
}

/** Adds the credentials, the console's features, and the Broker of the page to a request that names neither a Broker nor a session. */
const context: Interceptor = (next) => (request) => {
  if (authorization.value && !request.header.has('authorization')) {
    request.header.set('authorization', authorization.value);
  }
  request.header.set(FEATURES_HEADER, FEATURES.names.join());
  const broker = request.contextValues.get(PINNED_BROKER) ?? shownBroker();
  const addressed = <T extends object>(message: T): T => {
    const named = message as { broker?: unknown; session?: unknown };
    return named.broker === '' && !named.session ? { ...message, broker } : message;
  };
  if (!request.stream) return next({ ...request, message: addressed(request.message) });
  const messages = async function* (): typeof request.message {
    for await (const message of request.message) yield addressed(message);
  };
  return next({ ...request, message: messages() });
};

const transport = createConnectTransport({
  baseUrl: new URL('.', location.href).href,
  useBinaryFormat: true,
  interceptors: [context],
});
const client = <Service extends DescService>(service: Service): Client<Service> => createClient(service, transport);

export const api = {
  brokers: client(BrokerService),
  clients: client(ClientService),
  config: client(ConfigService),
  events: client(EventService),
  gateways: client(GatewayService),
  groups: client(ClientGroupService),
  history: client(HistoryService),
  log: client(LogService),
  monitor: client(MonitorService),
  queues: client(QueueService),
  schedule: client(ScheduleService),
  security: client(SecurityService),
  server: client(ServerService),
  sessions: client(SessionService),
  territory: client(TerritoryService),
  transactions: client(TransactionService),
  types: client(EventTypeService),
};

/** Every item of a List call, fetched in the largest pages. */
export async function listAll<Page extends { nextPageToken: string }, Item>(
  fetch: (paging: { pageSize: number; pageToken: string }) => Promise<Page>,
  itemsOf: (page: Page) => Item[],
): Promise<Item[]> {
  const items: Item[] = [];
  for await (const item of paged((pageToken) => fetch({ pageSize: 10_000, pageToken }), itemsOf)) items.push(item);
  return items;
}

/** The reasons of failures that did not come from a handler, but from the network, a proxy or the port's own checks. */
const REASON_OF_CODE: Partial<Record<Code, Reason>> = {
  [Code.Unimplemented]: 'UNSUPPORTED',
  [Code.PermissionDenied]: 'PERMISSION_DENIED',
  [Code.ResourceExhausted]: 'LIMIT_EXCEEDED',
};

export function errorOf(thrown: unknown): WaybillError {
  if (thrown instanceof WaybillError) return thrown;
  if (!(thrown instanceof ConnectError)) return new WaybillError('INTERNAL', messageOf(thrown));
  const [info] = thrown.findDetails(ErrorInfoSchema);
  if (info) return new WaybillError(info.reason as Reason, thrown.rawMessage, info.metadata);
  const reason = REASON_OF_CODE[thrown.code];
  if (reason) return new WaybillError(reason, `The server refused the call: ${thrown.rawMessage}.`);
  return new WaybillError('UNREACHABLE', 'The server does not answer.');
}

/** For `catch`: turns failures with one of these reasons into `undefined`. */
export function unless(...reasons: Reason[]): (thrown: unknown) => undefined {
  return (thrown) => {
    if (!reasons.includes(errorOf(thrown).reason)) throw thrown;
  };
}
