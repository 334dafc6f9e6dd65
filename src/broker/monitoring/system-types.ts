import type { JsonValue, MessageInitShape } from '@bufbuild/protobuf';
import { type Activity, ClientAction } from '../../../gen/ts/waybill/v1/activity_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { type EventTypeSchema, FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { TraceKind } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { activityOf, type Happening } from './activity.js';
import type { Step } from './step.js';

/** A field of a system type, and how its value is read from what is being told. */
interface SystemField<Source> {
  readonly type: FieldType;
  readonly dimensions?: number;
  read(source: Source): JsonValue | undefined;
}

type Fields<Source> = Record<string, SystemField<Source>>;

/** A `Broker::` event type. Its fields are numbered in order, so a new one goes last. */
export interface SystemType<Item> {
  readonly name: string;
  readonly definition: MessageInitShape<typeof EventTypeSchema>;
  fieldsOf(item: Item): Record<string, JsonValue | undefined>;
}

const text = <S>(read: (source: S) => string | undefined): SystemField<S> => ({ type: FieldType.STRING, read });
const int = <S>(read: (source: S) => number | undefined): SystemField<S> => ({ type: FieldType.INT, read });
const long = <S>(read: (source: S) => number): SystemField<S> => ({ type: FieldType.LONG, read });
const date = <S>(read: (source: S) => number): SystemField<S> => ({ type: FieldType.DATE, read });
const texts = <S>(read: (source: S) => string[]): SystemField<S> => ({ type: FieldType.STRING, dimensions: 1, read });

function systemType<Item, Source>(
  name: string,
  description: string,
  fields: Fields<Source>,
  sourceOf: (item: Item) => Source,
): SystemType<Item> {
  const entries = Object.entries(fields);
  const declared = entries.map(([name, { type, dimensions }], index) => ({
    name,
    type,
    dimensions,
    number: index + 1,
  }));
  return {
    name,
    definition: { name, description, storageType: StorageType.VOLATILE, fields: declared },
    fieldsOf(item) {
      const source = sourceOf(item);
      const values: Record<string, JsonValue | undefined> = {};
      for (const [fieldName, field] of entries) values[fieldName] = field.read(source) ?? null;
      return values;
    },
  };
}

const OF_EVENT: Fields<Step> = {
  eventTypeName: text(({ event }) => event.type),
  eventId: text(({ event }) => event.id),
  trackId: text(({ event }) => event.trackId || undefined),
  tag: int(({ event }) => event.tag),
  eventByteSize: int(({ event }) => event.bytes),
  pubId: text(({ event }) => event.publisher),
  destId: text(({ event }) => event.destination || undefined),
};
const LOCAL: Fields<Step> = { clientId: text(({ scene }) => scene.clientId ?? scene.queue) };
const REMOTE: Fields<Step> = {
  brokerName: text(({ scene }) => scene.peer?.broker),
  brokerHost: text(({ scene }) => scene.peer?.host),
};
const QUEUED: Fields<Step> = { ...LOCAL, receipt: long(({ receipt }) => receipt) };
const TOUCHED: Fields<Step> = {
  ...QUEUED,
  lockingId: text(({ scene }) => scene.actorClientId),
  user: text(({ scene }) => scene.actor?.user),
};
const SET_ASIDE: Fields<Step> = {
  ...QUEUED,
  reason: text(({ scene }) => DeadLetterReason[scene.reason ?? 0]),
  targetId: text(({ scene }) => scene.targetQueue),
};

const TRACES: [kind: TraceKind, name: string, description: string, fields: Fields<Step>][] = [
  [TraceKind.PUBLISH, 'Publish', 'A client published or delivered an event.', LOCAL],
  [TraceKind.ENQUEUE, 'Enqueue', "An event entered a client's queue.", QUEUED],
  [TraceKind.RECEIVE, 'Receive', 'A client acknowledged an event.', QUEUED],
  [TraceKind.DROP, 'Drop', 'An event was addressed to a client that may not receive it.', LOCAL],
  [TraceKind.PUBLISH_REMOTE, 'PublishRemote', 'An event arrived from another Broker.', REMOTE],
  [TraceKind.ENQUEUE_REMOTE, 'EnqueueRemote', 'An event entered a forwarding queue.', REMOTE],
  [TraceKind.RECEIVE_REMOTE, 'ReceiveRemote', 'Another Broker acknowledged an event.', REMOTE],
  [TraceKind.REMOTE_DROP, 'RemoteDrop', 'Another Broker refused an event for good.', REMOTE],
  [TraceKind.PEEK, 'Peek', 'A queue browser showed an event.', TOUCHED],
  [TraceKind.INSERT, 'Insert', 'A repair put an event in a queue.', TOUCHED],
  [TraceKind.DELETE, 'Delete', 'A repair took an event out of a queue.', TOUCHED],
  [TraceKind.REPLACE, 'Replace', 'A repair put an event in the place of another.', TOUCHED],
  [TraceKind.EXPIRE, 'Expire', "An event's time to live ran out.", QUEUED],
  [TraceKind.DEAD_LETTER, 'DeadLetter', 'An event moved to a dead-letter queue.', SET_ASIDE],
  [TraceKind.DUPLICATE, 'Duplicate', 'An event had been sent before, and was not queued again.', LOCAL],
  [TraceKind.UNCLAIMED, 'Unclaimed', 'No queue took an event.', LOCAL],
];

export const TRACE_TYPES = new Map(
  TRACES.map(([kind, name, description, fields]) => [
    kind,
    systemType(`Broker::Trace::${name}`, description, { ...OF_EVENT, ...fields }, (step: Step) => step),
  ]),
);

type Case = NonNullable<Activity['change']['case']>;
type Told<C extends Case> = Extract<Activity['change'], { case: C }>['value'] & Happening;

function activityType<C extends Case>(
  changeCase: C,
  name: string,
  description: string,
  fields: Fields<Told<C>>,
): [Case, SystemType<Happening>] {
  const common: Fields<Happening> = {
    user: text(({ actor }) => actor?.user),
    authenticator: text(({ actor }) => actor?.authenticator),
    changeTime: date(({ timeMs }) => timeMs),
  };
  const told = (item: Happening): Told<C> => ({ ...activityOf({ number: 0, item }).change.value, ...item }) as Told<C>;
  return [changeCase, systemType(`Broker::Activity::${name}`, description, { ...common, ...fields }, told)];
}

const STATE_FLAGS = {
  [ClientAction.UNSPECIFIED]: 0,
  [ClientAction.CREATED]: 1,
  [ClientAction.DESTROYED]: 2,
  [ClientAction.CONNECTED]: 4,
  [ClientAction.DISCONNECTED]: 8,
  [ClientAction.QUEUE_LOCKED]: 16,
  [ClientAction.QUEUE_UNLOCKED]: 32,
};
const [JOINED, LEFT, IS_LOCAL] = [1, 2, 4];

export const ACTIVITY_TYPES = new Map([
  activityType('client', 'ClientChange', 'A client came or went, a session began or ended, or a queue lock did.', {
    clientId: text(({ clientId }) => clientId),
    clientGroup: text(({ group }) => group),
    appName: text(({ appName }) => appName),
    stateFlags: int(({ action }) => STATE_FLAGS[action]),
  }),
  activityType('clientGroup', 'ClientGroupChange', 'Client groups were created, changed or destroyed.', {
    created: texts(({ created }) => created),
    changed: texts(({ changed }) => changed),
    destroyed: texts(({ destroyed }) => destroyed),
  }),
  activityType('eventType', 'EventTypeChange', 'Event types were created, changed or destroyed.', {
    created: texts(({ created }) => created),
    defChanged: texts(({ definitionChanged }) => definitionChanged),
    infoChanged: texts(({ infosetsChanged }) => infosetsChanged),
    destroyed: texts(({ destroyed }) => destroyed),
  }),
  activityType('territory', 'TerritoryChange', 'A Broker joined or left the territory.', {
    territoryName: text(({ territory }) => territory),
    brokerName: text(({ broker }) => broker),
    hostName: text(({ host }) => host),
    changeFlags: int(({ joined, local }) => (joined ? JOINED : LEFT) | (local ? IS_LOCAL : 0)),
  }),
]);
