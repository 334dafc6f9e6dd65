import type { VNode } from 'preact';
import { type Client, Ordering, type Session, type Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { ClientSummary } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { api, listAll } from '../api.js';
import { DefineButton } from '../definition.js';
import { counted, moment, number, who, words } from '../format.js';
import { type Loaded, useAction, useLoad } from '../loading.js';
import { go, link } from '../route.js';
import { ConfirmButton, finish } from '../ui/dialog.js';
import { Form, Search, useSearch } from '../ui/form.js';
import { Badge, Card, Facts, Heading } from '../ui/layout.js';
import { Empty, Failure, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';

const NEW_CLIENT = 'client "example" {\n    group = "";\n    subscription Shop::Example { filter = ""; }\n}\n';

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

export function useClients(group = ''): Loaded<ClientSummary[]> {
  return useLoad(
    (signal) =>
      listAll(
        (paging) => api.clients.listClients({ ...paging, group }, { signal }),
        (page) => page.clients,
      ),
    [group],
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
        <DefineButton label="New client…" title="New client" from={NEW_CLIENT} />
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
  const mayChange = useMayChange();
  const destroy = async (): Promise<string> => {
    await api.clients.deleteClient({ clientId });
    go(link('clients'));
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
        {client && !client.temporary && (
          <DefineButton label="Edit…" title={`Edit ${clientId}`} from={{ clients: [clientId] }} />
        )}
        {mayChange && stats && (
          <ConfirmButton label="Destroy…" title={`Destroy ${clientId}`} verb="Destroy" act={destroy}>
            <p>
              This ends its sessions and deletes its queue, which now holds{' '}
              <strong>{counted(stats.length, 'event')}</strong>.
            </p>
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
  const mayChange = useMayChange();
  const disconnect = ({ id, clientId, heldEvents }: Session): VNode => {
    const act = async (): Promise<string> => {
      await api.clients.disconnectClient({ clientId, sessions: { case: 'sessionId', value: id } });
      return `Session ${id} was disconnected.`;
    };
    return (
      <ConfirmButton label="Disconnect…" title={`Disconnect session ${id}`} verb="Disconnect" act={act}>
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
    { label: '', style: 'number', cell: (session) => mayChange && disconnect(session) },
  ];
  return (
    <Card title="Sessions">
      <Table
        rows={sessions}
        columns={columns}
        keyOf={({ id }) => id}
        empty={<Empty title="No program is connected" />}
      />
    </Card>
  );
}

function Subscriptions({ client: { id: clientId, subscriptions } }: { client: Client }): VNode {
  const mayChange = useMayChange();
  const { run, busy, error } = useAction();
  const add = ({ type, filter }: Record<string, string>, form: HTMLFormElement): void =>
    run(async () => {
      await api.clients.subscribe({ clientId, subscriptions: [{ type, filter }] });
      form.reset();
      finish(`${clientId} subscribes to ${type}.`);
    });
  const remove = (subscription: Subscription): VNode => {
    const act = async (): Promise<string> => {
      await api.clients.unsubscribe({ clientId, subscriptions: [subscription] });
      return 'The subscription was removed.';
    };
    return (
      <ConfirmButton label="Remove…" title={`Unsubscribe from ${subscription.type}`} verb="Unsubscribe" act={act}>
        <p>Events that only this subscription matches will no longer reach {clientId}. Those that are queued stay.</p>
      </ConfirmButton>
    );
  };
  const columns: Column<Subscription>[] = [
    { label: 'Event type', cell: ({ type }) => (type.endsWith('*') ? type : <a href={link('types', type)}>{type}</a>) },
    { label: 'Filter', style: 'prose code', cell: ({ filter }) => filter || <span class="muted">every event</span> },
    { label: '', style: 'number', cell: (subscription) => mayChange && remove(subscription) },
  ];
  return (
    <Card title="Subscriptions">
      <Table
        rows={subscriptions}
        columns={columns}
        keyOf={({ type, filter }) => `${type} ${filter}`}
        empty={<Empty title="No subscriptions">It gets only what is addressed to it.</Empty>}
      />
      {mayChange && (
        <footer class="stack padded">
          <Form class="row grow" onSubmit={add}>
            <input name="type" aria-label="Event type" placeholder="Event type, or Shop::*" required />
            <input name="filter" aria-label="Filter" placeholder="Filter, if any" />
            <button disabled={busy}>Subscribe</button>
          </Form>
          <Failure error={error} />
        </footer>
      )}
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
  return (
    <Card title="Settings">
      <div class="padded">
        <Facts of={facts} />
      </div>
    </Card>
  );
}
