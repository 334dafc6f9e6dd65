import type { VNode } from 'preact';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { type EventType, type Field, FieldType, type MapValue } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { api } from '../api.js';
import { DefineButton } from '../definition.js';
import { duration, moment, number, words } from '../format.js';
import { useLoad } from '../loading.js';
import { useEventTypes } from '../queue/draft.js';
import { go, link, useRoute } from '../route.js';
import { ConfirmButton } from '../ui/dialog.js';
import { Choice, Search, useSearch } from '../ui/form.js';
import { Badge, Card, Facts, Figures, Heading, Links } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';

const NEW_TYPE = 'eventtype Shop::Example {\n    description = "";\n\n    long id;\n    string note;\n}\n';

const COLUMNS: readonly Column<EventType>[] = [
  { label: 'Name', cell: ({ name }) => name, order: ({ name }) => name, link: ({ name }) => link('types', name) },
  { label: 'Storage', cell: ({ storageType }) => words(StorageType, storageType) },
  { label: 'Time to live', style: 'minor', cell: ({ timeToLive }) => duration(timeToLive) || 'For ever' },
  { label: 'Description', style: 'minor fill muted', cell: ({ description }) => description },
];

export function TypesPage(): VNode {
  const builtIn = useRoute().query.show === 'built-in';
  const matches = useSearch();
  const loaded = useEventTypes();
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
        <DefineButton label="New type…" title="New event type" from={NEW_TYPE} />
      </Heading>
      <Card tools={tools}>
        <Wait for={loaded}>
          {(types) => (
            <Table
              rows={types.filter((type) => type.systemDefined === builtIn && matches(type.name, type.description))}
              columns={COLUMNS}
              keyOf={({ name }) => name}
              sortBy="Name"
              empty={<Empty title="No such event types" />}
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
  const destroy = async (): Promise<string> => {
    await api.types.deleteEventTypes({ names: [name], force: true });
    go(link('types'));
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
            <DefineButton label="Edit…" title={`Edit ${name}`} from={{ eventTypes: [name] }} />
            <ConfirmButton label="Destroy…" title={`Destroy ${name}`} verb="Destroy" act={destroy}>
              <p>
                Publishers of it will be refused. The subscriptions to it are removed, and it leaves every group's
                lists.
              </p>
              <p>Subscriptions that cover it: {number(stats.subscriptions)}. No queued event is touched.</p>
            </ConfirmButton>
          </>
        )}
      </Heading>
      <Wait for={loaded}>
        {(value) => (
          <>
            <Figures
              of={{
                Published: number(stats?.published?.count),
                Delivered: number(stats?.delivered?.count),
                Unclaimed: number(stats?.unclaimed),
                Duplicates: number(stats?.duplicates),
                Subscriptions: number(stats?.subscriptions),
                'Filter errors': number(stats?.filterErrors),
              }}
            />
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
    0,
  ).value;
  const facts = {
    Storage: words(StorageType, type.storageType),
    'Time to live': duration(type.timeToLive) || 'For ever',
    'Unknown fields': type.allowUnknownFields ? 'Allowed' : 'Refused',
    Revision: <code>{type.revision}</code>,
    Created: moment(type.createTime),
    Changed: moment(type.updateTime),
    'Published by': users && <Links page="groups" names={users.groups} />,
    Subscribers: users && <Links page="clients" names={users.clients} />,
  };
  return (
    <Card title="Settings">
      <div class="padded">
        <Facts of={facts} />
      </div>
    </Card>
  );
}
