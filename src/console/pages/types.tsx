import type { VNode } from 'preact';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import {
  type EventType,
  type Field,
  FieldType,
  type HistoryLimit,
  type MapValue,
} from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { Work } from '../action.js';
import { api } from '../api.js';
import { useEventTypes } from '../catalog.js';
import { EditButton } from '../define/edit-definition.js';
import { TypeForm } from '../define/type-form.js';
import { exactDuration, exactSize, moment, number, words } from '../format.js';
import { SLOW_REFRESH_MS, useLoad } from '../loading.js';
import { link, useRoute } from '../route.js';
import { ConfirmButton, DialogButton } from '../ui/dialog.js';
import { Choice, Search, useSearch } from '../ui/form.js';
import { Badge, Card, FactCard, Figures, Heading, Links } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';

const COLUMNS: readonly Column<EventType>[] = [
  { label: 'Name', cell: ({ name }) => name, order: ({ name }) => name, link: ({ name }) => link('types', name) },
  { label: 'Storage', cell: ({ storageType }) => words(StorageType, storageType) },
  { label: 'Time to live', style: 'minor', cell: ({ timeToLive }) => exactDuration(timeToLive) || 'For ever' },
  { label: 'Description', style: 'minor fill muted', cell: ({ description }) => description },
];

export function TypesPage(): VNode {
  const builtIn = useRoute().query.show === 'built-in';
  const matches = useSearch();
  const loaded = useEventTypes(builtIn ? 'built-in' : 'own');
  const tools = (
    <>
      <Search label="Search the event types" />
      <Choice
        name="show"
        label="Origin"
        options={[
          ['', 'Your own'],
          ['built-in', 'Built in'],
        ]}
      />
    </>
  );
  return (
    <>
      <Heading title="Event types" about="What each kind of event holds, and how it is kept.">
        <DialogButton label="New type…" dialog={<TypeForm />} />
      </Heading>
      <Card tools={tools}>
        <Wait for={loaded}>
          {(types) => (
            <Table
              rows={types.filter((type) => matches(type.name, type.description))}
              columns={COLUMNS}
              keyOf={({ name }) => name}
              sortBy="Name"
              empty={<Empty title={types.length > 0 ? 'No event type matches' : 'No event types yet'} />}
            />
          )}
        </Wait>
      </Card>
    </>
  );
}

export function TypePage({ name }: { name: string }): VNode {
  const loaded = useLoad(async (signal) => (await api.types.getEventType({ name }, { signal })).eventType!, [name]);
  const stats = useLoad((signal) => api.types.getEventTypeStats({ name }, { signal }), [name]).value?.stats;
  const type = loaded.value;
  const destroy: Work = async ({ call }) => {
    await api.types.deleteEventTypes({ names: [name], force: true }, call);
    return `${name} was destroyed.`;
  };
  return (
    <>
      <Heading
        title={name}
        parent={['types', 'Event types']}
        about={type?.description}
        badge={type?.systemDefined && <Badge>Built in</Badge>}
      >
        {useMayChange() && type && stats && !type.systemDefined && (
          <>
            <a class="button" href={link('publish', '', { type: name })}>
              Test
            </a>
            <EditButton name={name} only={{ eventTypes: [name] }} />
            <ConfirmButton label="Destroy…" title={`Destroy ${name}`} verb="Destroy" act={destroy} next={link('types')}>
              <p>
                Publishers of it will be refused. The subscriptions to it are removed, and it leaves every group's
                lists.
              </p>
              <p>Subscriptions that cover it: {number(stats.subscriptions)}. No queued event is touched.</p>
              <p>Its scheduled events are cancelled{type.history && ', and its history is dropped'}.</p>
            </ConfirmButton>
          </>
        )}
      </Heading>
      <Wait for={loaded}>
        {(value) => (
          <>
            {stats && (
              <Figures
                of={{
                  Published: number(stats.published?.count),
                  Delivered: number(stats.delivered?.count),
                  Unclaimed: number(stats.unclaimed),
                  Duplicates: number(stats.duplicates),
                  Subscriptions: number(stats.subscriptions),
                  'Filter errors': number(stats.filterErrors),
                }}
              />
            )}
            <div class="halves top">
              <FieldList type={value} />
              <Settings type={value} />
            </div>
          </>
        )}
      </Wait>
    </>
  );
}

interface FieldRow {
  readonly path: string;
  readonly field: Field;
}

function rowsOf(fields: readonly Field[], prefix = ''): FieldRow[] {
  return fields.flatMap((field) => {
    const path = prefix + field.name + '[]'.repeat(field.dimensions);
    return [{ path, field }, ...rowsOf(field.fields, `${path}.`)];
  });
}

function typeOf({ type, mapValue }: Field | MapValue): string {
  if (!mapValue) return words(FieldType, type).toLowerCase();
  return `map<string, ${typeOf(mapValue)}${'[]'.repeat(mapValue.dimensions)}>`;
}

function FieldList({ type }: { type: EventType }): VNode {
  const columns: Column<FieldRow>[] = [
    { label: 'Field', style: 'code', cell: ({ path }) => path },
    { label: 'Type', cell: ({ field }) => typeOf(field) },
    { label: 'Number', style: 'number muted', cell: ({ field }) => field.number },
  ];
  const none = type.protobuf ? `It is the protobuf message ${type.protobuf.messageName}` : 'It has no fields';
  return (
    <Card title="Fields">
      <Table rows={rowsOf(type.fields)} columns={columns} keyOf={({ path }) => path} empty={<Empty title={none} />} />
    </Card>
  );
}

function Settings({ type }: { type: EventType }): VNode {
  const { name } = type;
  const users = useLoad(
    async (signal) => {
      const { clientGroups } = await api.groups.listClientGroups({ canPublish: name, pageSize: 1000 }, { signal });
      const { clients } = await api.clients.listClients({ subscribedTo: name, pageSize: 10_000 }, { signal });
      return { groups: clientGroups.map((group) => group.name), clients: clients.map(({ client }) => client!.id) };
    },
    [name],
    SLOW_REFRESH_MS,
  ).value;
  const facts = {
    Storage: words(StorageType, type.storageType),
    'Time to live': exactDuration(type.timeToLive) || 'For ever',
    History: type.history ? <a href={link('history', '', { type: name })}>{historyOf(type.history)}</a> : 'Not kept',
    'Unknown fields': type.allowUnknownFields ? 'Allowed' : 'Refused',
    Revision: <code>{type.revision}</code>,
    Created: moment(type.createTime),
    Changed: moment(type.updateTime),
    'Published by': users && <Links page="groups" names={users.groups} />,
    Subscribers: users && <Links page="clients" names={users.clients} />,
  };
  return <FactCard title="Settings" of={facts} />;
}

function historyOf({ maxAge, maxBytes }: HistoryLimit): string {
  return `Up to ${[exactDuration(maxAge), maxBytes > 0n && exactSize(maxBytes)].filter(Boolean).join(' or ')}`;
}
