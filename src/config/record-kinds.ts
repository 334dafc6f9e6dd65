import { create, equals, type Message } from '@bufbuild/protobuf';
import { durationMs } from '@bufbuild/protobuf/wkt';
import { type ClientGroup, ClientGroupSchema } from '../../gen/ts/waybill/v1/client_group_pb.js';
import { type Client, ClientSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import type { BrokerConfiguration } from '../../gen/ts/waybill/v1/config_pb.js';
import { ResourceKind } from '../../gen/ts/waybill/v1/conflict_pb.js';
import {
  type EventType,
  EventTypeSchema,
  type HistoryLimit,
  Protection,
} from '../../gen/ts/waybill/v1/event_type_pb.js';
import type { Catalog, Diff, Draft, Edit } from '../broker/catalog/catalog.js';
import { ADMIN_GROUP } from '../broker/catalog/group-rules.js';
import { formatOf, historyOf } from '../broker/catalog/type-rules.js';
import { changeLines, compareTypes, isRefused } from '../schema/compatibility.js';
import { isSystemTypeName } from '../schema/type-names.js';
import { Block } from './block.js';
import { type Facts, placeInRecord, placeInSubscription, placeInType, subscriptionNamed } from './places.js';
import type { Source } from './source.js';

const LISTED_EFFECTS = 50;

/** What a configuration does differently for event types, groups and clients. */
export interface RecordKind<M extends Message = Message> {
  readonly keyword: string;
  readonly resource: ResourceKind;
  readonly block: Block;
  nameOf(record: M): string;
  listIn(broker: BrokerConfiguration): M[];
  all(catalog: Catalog): M[];
  find(catalog: Catalog, name: string): M | undefined;
  get(draft: Draft, name: string): M | undefined;
  put(draft: Draft, record: M): void;
  delete(draft: Draft, name: string): void;
  editsIn(diff: Diff): Edit<M>[];
  /** What an update does to programs that were built for the record as it was, in lines for a plan. */
  effectsOf?(edit: Edit<M>, catalog: Catalog): string[];
  /** Whether every Broker has a record of this name from its start. */
  isBuiltIn(name: string): boolean;
  /** Whether it is the Broker's own or a session's, and so is neither pruned nor exported whole. */
  isExempt(record: M): boolean;
  /** The part of an exempt record that an administrator sets, if it has any. */
  settablePart(record: M): M | undefined;
  /** The field that holds that part. */
  readonly settable?: string;
  place(source: Source, record: M, facts: Facts): number | undefined;
}

export const TYPES: RecordKind<EventType> = {
  keyword: 'eventtype',
  resource: ResourceKind.EVENT_TYPE,
  block: Block.of(EventTypeSchema),
  nameOf: ({ name }) => name,
  listIn: ({ eventTypes }) => eventTypes,
  all: (catalog) => Array.from(catalog.types(), ({ record }) => record),
  find: (catalog, name) => catalog.type(name)?.record,
  get: (draft, name) => draft.type(name),
  put: (draft, type) => draft.putType(type),
  delete: (draft, name) => draft.deleteType(name),
  editsIn: ({ types }) => types,
  effectsOf({ before, after }, catalog) {
    const lost = historyLoss(before?.history, after?.history);
    if (!before || !after || equals(EventTypeSchema, formatOf(before), formatOf(after))) return lost;
    const changes = compareTypes(before, after, historyOf(catalog.definitionsOf(after.name)));
    // Those that break someone come first, so that they are never the ones left out.
    changes.sort((a, b) => Number(isRefused(b, Protection.BOTH)) - Number(isRefused(a, Protection.BOTH)));
    const more = changes.length > LISTED_EFFECTS ? [`… and ${changes.length - LISTED_EFFECTS} more changes`] : [];
    return [...lost, ...changes.slice(0, LISTED_EFFECTS).flatMap(changeLines), ...more];
  },
  isBuiltIn: isSystemTypeName,
  isExempt: ({ systemDefined }) => systemDefined,
  settablePart: ({ name, infosets }) =>
    Object.keys(infosets).length > 0 ? create(EventTypeSchema, { name, infosets }) : undefined,
  settable: 'infosets',
  place: placeInType,
};

function historyLoss(before: HistoryLimit | undefined, after: HistoryLimit | undefined): string[] {
  if (!before) return [];
  if (!after) return ['all events in its history are dropped'];
  const bounds = ({ maxAge, maxBytes }: HistoryLimit): number[] => [
    maxAge ? durationMs(maxAge) : Infinity,
    Number(maxBytes) || Infinity,
  ];
  const tighter = bounds(after).some((bound, index) => bound < bounds(before)[index]);
  return tighter ? ['the events in its history that are past the new bounds are dropped'] : [];
}

export const GROUPS: RecordKind<ClientGroup> = {
  keyword: 'clientgroup',
  resource: ResourceKind.CLIENT_GROUP,
  block: Block.of(ClientGroupSchema),
  nameOf: ({ name }) => name,
  listIn: ({ clientGroups }) => clientGroups,
  all: (catalog) => [...catalog.groups()],
  find: (catalog, name) => catalog.group(name),
  get: (draft, name) => draft.group(name),
  put: (draft, group) => draft.putGroup(group),
  delete: (draft, name) => draft.deleteGroup(name),
  editsIn: ({ groups }) => groups,
  isBuiltIn: (name) => name === ADMIN_GROUP,
  isExempt: ({ systemDefined }) => systemDefined,
  settablePart: ({ name, acl }) => acl && create(ClientGroupSchema, { name, acl }),
  settable: 'acl',
  place: (source, group, facts) => placeInRecord(source, ClientGroupSchema, group, facts),
};

export const CLIENTS: RecordKind<Client> = {
  keyword: 'client',
  resource: ResourceKind.CLIENT,
  block: Block.of(ClientSchema),
  nameOf: ({ id }) => id,
  listIn: ({ clients }) => clients,
  all: (catalog) => [...catalog.clients()],
  find: (catalog, id) => catalog.client(id),
  get: (draft, id) => draft.client(id),
  put: (draft, client) => void draft.putClient(client),
  delete: (draft, id) => draft.deleteClient(id),
  editsIn: ({ clients }) => clients,
  isBuiltIn: () => false,
  isExempt: ({ temporary }) => temporary,
  settablePart: () => undefined,
  place(source, client, facts) {
    const subscription = subscriptionNamed(client, facts);
    if (subscription) return placeInSubscription(source, subscription, facts);
    return placeInRecord(source, ClientSchema, client, { field: facts.field ?? (facts.group && 'group') });
  },
};

export const RECORD_KINDS: readonly RecordKind[] = [TYPES, GROUPS, CLIENTS];

/** Records as an export has them: in order of name, and of the exempt ones only what can be set. */
export function exported<M extends Message>(kind: RecordKind<M>, records: Iterable<M>): M[] {
  return [...records]
    .flatMap((record) => (kind.isExempt(record) ? (kind.settablePart(record) ?? []) : [record]))
    .sort((a, b) => (kind.nameOf(a) < kind.nameOf(b) ? -1 : 1));
}
