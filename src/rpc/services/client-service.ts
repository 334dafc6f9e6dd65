import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type Client, ClientSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import {
  ClientService,
  type ClientSummary,
  ClientSummarySchema,
  type ListClientsRequest,
} from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { QueueStatsSchema } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { hidden } from '../../broker/clients/access.js';
import type { Broker } from '../../broker/broker.js';
import { type Draft, type Edit, subscriptionChanges } from '../../broker/catalog/catalog.js';
import { createClient, subscribe, unsubscribe } from '../../broker/catalog/client-edits.js';
import type { LiveClient } from '../../broker/clients/clients.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { applyMask } from '../field-mask.js';
import { pageOf } from '../paging.js';
import { sizeOf } from '../reply-size.js';
import { named, required } from '../request-fields.js';
import { type Call, implement } from '../service.js';

const FIXED = ['id', 'group', 'shared', 'ordering', 'start_time', 'access_label', 'temporary', 'create_time'];

interface AboutClient {
  readonly broker: string;
  readonly clientId: string;
}

export const clientService = implement(ClientService, {
  async createClient(request, call) {
    const { catalog, access, replays } = call.broker(request);
    const { caller } = call;
    const rights = access.for(caller);
    const wanted = required('client', request.client);
    // An administrator makes a client for someone else. Anyone else makes their own.
    const own = { owner: caller.connection.identity, accessLabel: caller.accessLabel };
    const client = { ...wanted, ...(rights.administers ? { accessLabel: '' } : own) };
    const edit = (draft: Draft): void => {
      rights.checkUse(draft.requireGroup(client.group), undefined);
      createClient(draft, client);
    };
    const created = (await catalog.change(edit, { caller })).clients[0].after!;
    return { client: created, gaps: replays.startGapsOf(created.id) };
  },

  getClient(request, call) {
    const { producers, access } = call.broker(request);
    const { record, sessions } = visibleClient(request, call);
    return {
      client: access.for(call.caller).uses(record) ? record : { ...record, infoset: undefined },
      sessions: [...sessions].map((session) => session.describe()),
      lastSequence: BigInt(producers.last(record.id, request.producerId)),
    };
  },

  listClients(request, call) {
    const broker = call.broker(request);
    const rights = broker.access.for(call.caller);
    const clients = selected(broker, request).filter((client) => rights.seesClient(client));
    const summary = ({ id }: Client): ClientSummary => summaryOf(broker.clients.get(id));
    const size = sizeOf(ClientSummarySchema);
    const { items, nextPageToken } = pageOf(
      clients,
      request,
      ({ id }) => id,
      (client) => size(summary(client)),
    );
    return { clients: items.map(summary), nextPageToken };
  },

  async updateClient(request, call) {
    const update = required('client', request.client);
    const fixed = call.broker(request).access.for(call.caller).administers ? FIXED : [...FIXED, 'owner'];
    const { after } = await change({ broker: request.broker, clientId: update.id }, call, (draft, client) => {
      draft.putClient(applyMask(ClientSchema, client, update, request.updateMask, fixed));
    });
    return { client: after };
  },

  async deleteClient(request, call) {
    await change(request, call, (draft, { id }) => draft.deleteClient(id));
    return {};
  },

  async subscribe(request, call) {
    const subscriptions = required('subscriptions', request.subscriptions);
    const edit = await change(request, call, (draft, { id }) => subscribe(draft, id, subscriptions));
    return { added: subscriptionChanges(edit).added.length };
  },

  async unsubscribe(request, call) {
    const subscriptions = required('subscriptions', request.subscriptions);
    const edit = await change(request, call, (draft, { id }) =>
      unsubscribe(draft, id, subscriptions, request.allowMissing),
    );
    return { removed: subscriptionChanges(edit).removed.length };
  },

  async disconnectClient(request, call) {
    const { queues, sessions } = call.broker(request);
    const client = usableClient(request, call);
    const which = request.sessions;
    if (which.case === undefined || which.value === false) {
      throw new WaybillError('INVALID_ARGUMENT', 'Give a session_id, or set all to true.', { field: 'sessions' });
    }
    const disconnected = queues.disconnect(client, which.case === 'all' ? 'all' : Number(which.value));
    await sessions.destroyIfAbandoned(client);
    return { disconnected };
  },

  async clearClientQueue(request, call) {
    return { cleared: BigInt(await call.broker(request).queues.clear(usableClient(request, call))) };
  },

  async setLastSequence(request, call) {
    await call
      .broker(request)
      .producers.set(usableClient(request, call).id, request.producerId, Number(request.sequence));
    return {};
  },

  getClientStats(request, call) {
    const { queues, clock } = call.broker(request);
    return { stats: queues.stats(visibleClient(request, call)), readTime: timestampFromMs(clock.now()) };
  },

  listQueueStats(request, call) {
    const { queues, clock } = call.broker(request);
    const paging = { pageSize: request.pageSize || LIMITS.pageSize, pageToken: request.pageToken };
    const size = sizeOf(QueueStatsSchema);
    const page = pageOf(
      queues.all(),
      paging,
      ({ name }) => name,
      (queue) => size(queues.stats(queue)),
    );
    return {
      queues: page.items.map((queue) => queues.stats(queue)),
      nextPageToken: page.nextPageToken,
      readTime: timestampFromMs(clock.now()),
    };
  },
});

function selected({ catalog }: Broker, { clientIds, group, subscribedTo }: ListClientsRequest): Client[] {
  const candidates = group ? catalog.membersOf(catalog.requireGroup(group).name).values() : catalog.clients();
  const clients = named(clientIds, (id) => catalog.client(id), candidates).filter(
    (each) => !group || each.group === group,
  );
  if (!subscribedTo) return clients;
  catalog.requireType(subscribedTo);
  const subscribers = new Set([...catalog.subscriptionsTo(subscribedTo)].map(({ client }) => client));
  return clients.filter((client) => subscribers.has(client));
}

function summaryOf({ record, sessions, queue }: LiveClient): ClientSummary {
  return create(ClientSummarySchema, {
    client: { ...record, subscriptions: [], infoset: undefined },
    subscriptions: record.subscriptions.length,
    sessions: sessions.size,
    queueLength: BigInt(queue.length),
  });
}

export function visibleClient(request: AboutClient, call: Call): LiveClient {
  const { clients, access } = call.broker(request);
  const client = clients.get(request.clientId);
  if (!access.for(call.caller).seesClient(client.record)) throw hidden('client', client.id);
  return client;
}

export function usableClient(request: AboutClient, call: Call): LiveClient {
  const { clients, access } = call.broker(request);
  const client = clients.get(request.clientId);
  access.for(call.caller).checkUse(client.group, client.record);
  return client;
}

/** Changes a client that the caller may use. If that changes nothing, the edit has the same record on both sides. */
async function change(
  request: AboutClient,
  call: Call,
  edit: (draft: Draft, client: Client) => void,
): Promise<Edit<Client>> {
  const { catalog, access } = call.broker(request);
  let before: Client | undefined;
  const checked = (draft: Draft): void => {
    before = draft.requireClient(request.clientId);
    access.for(call.caller).checkUse(draft.requireGroup(before.group), before);
    edit(draft, before);
  };
  const { clients } = await catalog.change(checked, { caller: call.caller });
  return clients.at(0) ?? { before, after: before };
}
