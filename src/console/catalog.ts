import type { ClientGroup } from '../../gen/ts/waybill/v1/client_group_pb.js';
import type { ClientSummary } from '../../gen/ts/waybill/v1/client_service_pb.js';
import type { EventType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { api, listAll } from './api.js';
import { naturalOrder } from './format.js';
import { type Loaded, useLoad } from './loading.js';

// The lists of definitions that many pages need.

const DEFINITIONS_REFRESH_MS = 10_000;

export function useEventTypes(origin: 'own' | 'built-in' = 'own'): Loaded<EventType[]> {
  const load = async (signal: AbortSignal): Promise<EventType[]> => {
    const types = await listAll(
      (paging) => api.types.listEventTypes(paging, { signal }),
      (page) => page.eventTypes,
    );
    return byName(types.filter(({ systemDefined }) => systemDefined === (origin === 'built-in')));
  };
  return useLoad(load, [origin], DEFINITIONS_REFRESH_MS);
}

export function useGroups(): Loaded<ClientGroup[]> {
  const load = (signal: AbortSignal): Promise<ClientGroup[]> =>
    listAll(
      (paging) => api.groups.listClientGroups(paging, { signal }),
      (page) => page.clientGroups,
    ).then(byName);
  return useLoad(load, [], DEFINITIONS_REFRESH_MS);
}

export function useClients(group = ''): Loaded<ClientSummary[]> {
  const load = (signal: AbortSignal): Promise<ClientSummary[]> =>
    listAll(
      (paging) => api.clients.listClients({ ...paging, group }, { signal }),
      (page) => page.clients,
    );
  return useLoad(load, [group]);
}

function byName<Named extends { name: string }>(list: Named[]): Named[] {
  return list.sort((a, b) => naturalOrder(a.name, b.name));
}
