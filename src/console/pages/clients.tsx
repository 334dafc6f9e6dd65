import type { VNode } from 'preact';
import { type Client, Ordering, type Session, type Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { ClientSummary } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import type { Work } from '../action.js';
import { api } from '../api.js';
import { useClients } from '../catalog.js';
import { ClientForm, SubscriptionForm } from '../define/client-form.js';
import { DeadLetterWarning } from '../define/dead-letter-warning.js';
import { EditButton } from '../define/edit-definition.js';
import { FilterText } from '../filter-form.js';
import { counted, moment, number, who, words } from '../format.js';
import { type Loaded, useLoad } from '../loading.js';
import { link } from '../route.js';
import { ConfirmButton, DialogButton } from '../ui/dialog.js';
import { Search, useSearch } from '../ui/form.js';
import { Badge, Card, FactCard, Heading } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';

const idOf = ({ client }: ClientSummary): string => client!.id;

const COLUMNS: readonly Column<ClientSummary>[] = [
  { label: 'Client', cell: idOf, order: idOf, link: (summary) => link('clients', idOf(summary)) },
  { label: 'Sessions', cell: ({ sessions }) => <Presence sessions={sessions} />, order: ({ sessions }) => sessions },
  { label: 'Group', style: 'minor', cell: ({ client }) => client!.group, order: ({ client }) => client!.group },
  { label: 'Program', style: 'minor muted', cell: ({ client }) => client!.appName },
  {
    label: 'Subscriptions',
    style: 'number minor',
    cell: (it) => number(it.subscriptions),
    order: (it) => it.subscriptions,
  },
  { label: 'Events', style: 'number', cell: (it) => number(it.queueLength), order: (it) => it.queueLength },
];

function Presence({ sessions }: { sessions: number }): VNode {
  return sessions > 0 ? (
    <Badge tone="good">{sessions > 1 ? `${sessions} connected` : 'Connected'}</Badge>
  ) : (
    <Badge>Away</Badge>
  );
}

export function ClientTable({ loaded }: { loaded: Loaded<ClientSummary[]> }): VNode {
  const matches = useSearch();
  return (
    <Wait for={loaded}>
      {(all) => (
        <Table
          rows={all.filter(({ client }) => matches(client!.id, client!.group, client!.appName))}
          columns={COLUMNS}
          keyOf={idOf}
          sortBy="Client"
          empty={<Empty title={all.length > 0 ? 'No client matches' : 'No clients yet'} />}
        />
      )}
    </Wait>
  );
}

export function ClientsPage(): VNode {
  return (
    <>
      <Heading title="Clients" about="Each has one queue, and the subscriptions that fill it.">
        <DialogButton label="New client…" dialog={<ClientForm />} />
      </Heading>
      <Card tools={<Search label="Search by id, group or program" />}>
        <ClientTable loaded={useClients()} />
      </Card>
    </>
  );
}

export function ClientPage({ name: clientId }: { name: string }): VNode {
  const loaded = useLoad((signal) => api.clients.getClient({ clientId }, { signal }), [clientId]);
  const stats = useLoad((signal) => api.clients.getClientStats({ clientId }, { signal }), [clientId]).value?.stats;
  const { client, sessions } = loaded.value ?? {};
  const destroy: Work = async ({ call }) => {
    await api.clients.deleteClient({ clientId }, call);
    return `${clientId} was destroyed.`;
  };
  return (
    <>
      <Heading
        title={clientId}
        parent={['clients', 'Clients']}
        badge={sessions && <Presence sessions={sessions.length} />}
      >
        {stats && (
          <a class="button" href={link('queues', clientId)}>
            Queue: {counted(stats.length, 'event')}
          </a>
        )}
        {client && !client.temporary && <EditButton name={clientId} only={{ clients: [clientId] }} />}
        {stats && (
          <ConfirmButton
            label="Destroy…"
            title={`Destroy ${clientId}`}
            verb="Destroy"
            act={destroy}
            next={link('clients')}
          >
            <p>
              This ends its sessions and deletes its queue, which now holds{' '}
              <strong>{counted(stats.length, 'event')}</strong>.
            </p>
            <DeadLetterWarning clients={[clientId]} />
          </ConfirmButton>
        )}
      </Heading>
      <Wait for={loaded}>
        {(value) => (
          <>
            <Sessions sessions={value.sessions} />
            <Subscriptions client={value.client!} />
            <Settings client={value.client!} />
          </>
        )}
      </Wait>
    </>
  );
}

function Sessions({ sessions }: { sessions: Session[] }): VNode {
  const disconnect = ({ id, clientId, heldEvents }: Session): VNode => {
    const act: Work = async ({ call }) => {
      await api.clients.disconnectClient({ clientId, sessions: { case: 'sessionId', value: id } }, call);
      return `Session ${id} was disconnected.`;
    };
    return (
      <ConfirmButton label="Disconnect…" title={`Disconnect session ${id} of ${clientId}`} verb="Disconnect" act={act}>
        <p>
          It holds {counted(heldEvents, 'event')}, which will be handed out again. A temporary client ends with its last
          session, and its queue with it.
        </p>
      </ConfirmButton>
    );
  };
  const columns: Column<Session>[] = [
    { label: 'Session', cell: ({ id }) => String(id) },
    { label: 'From', cell: ({ connection }) => connection?.address },
    { label: 'User', style: 'minor', cell: ({ connection }) => who(connection?.identity) },
    { label: 'Opened', style: 'minor muted', cell: ({ createTime }) => moment(createTime) },
    { label: 'Last active', style: 'minor muted', cell: ({ lastActivityTime }) => moment(lastActivityTime) },
    { label: 'Holds', style: 'number minor', cell: ({ heldEvents }) => number(heldEvents) },
    { label: 'Actions', unlabelled: true, style: 'number', cell: (session) => disconnect(session) },
  ];
  return (
    <Card title="Sessions">
      <Table
        rows={sessions}
        columns={columns}
        keyOf={({ id }) => id}
        pageKey="sessions"
        empty={<Empty title="No program is connected" />}
      />
    </Card>
  );
}

function Subscriptions({ client }: { client: Client }): VNode {
  const { id: clientId, subscriptions } = client;
  const remove = (subscription: Subscription): VNode => {
    const act: Work = async ({ call }) => {
      await api.clients.unsubscribe({ clientId, subscriptions: [subscription] }, call);
      return 'The subscription was removed.';
    };
    return (
      <ConfirmButton label="Remove…" title={`Unsubscribe ${clientId}`} verb="Unsubscribe" act={act}>
        <p class="well">
          <FilterText filters={[subscription]} />
        </p>
        <p>Events that only this subscription matches will no longer reach {clientId}. Those that are queued stay.</p>
      </ConfirmButton>
    );
  };
  const columns: Column<Subscription>[] = [
    { label: 'Event type', cell: ({ type }) => (type.endsWith('*') ? type : <a href={link('types', type)}>{type}</a>) },
    { label: 'Filter', style: 'prose code', cell: ({ filter }) => filter || <span class="muted">every event</span> },
    { label: 'Actions', unlabelled: true, style: 'number', cell: (subscription) => remove(subscription) },
  ];
  return (
    <Card
      title="Subscriptions"
      tools={<DialogButton label="Subscribe…" dialog={<SubscriptionForm client={client} />} />}
    >
      <Table
        rows={subscriptions}
        columns={columns}
        keyOf={({ type, filter }) => `${type} ${filter}`}
        empty={<Empty title="No subscriptions">It gets only what is addressed to it.</Empty>}
      />
    </Card>
  );
}

function Settings({ client }: { client: Client }): VNode {
  const facts = {
    Group: <a href={link('groups', client.group)}>{client.group}</a>,
    Program: client.appName,
    Lasts: client.temporary ? 'While connected' : 'Until destroyed',
    Sessions: client.shareLimit < 0 ? 'Any number' : `At most ${client.shareLimit}`,
    Ordering: words(Ordering, client.ordering),
    Owner: client.owner?.user,
    'Access label': client.accessLabel,
    Created: moment(client.createTime),
  };
  return <FactCard title="Settings" of={facts} />;
}
