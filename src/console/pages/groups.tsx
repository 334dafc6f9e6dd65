import type { VNode } from 'preact';
import { type ClientGroup, LifeCycle, Overflow } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { api, listAll } from '../api.js';
import { DefineButton } from '../definition.js';
import { counted, duration, size, words } from '../format.js';
import { useLoad } from '../loading.js';
import { go, link } from '../route.js';
import { ConfirmButton } from '../ui/dialog.js';
import { Search, useSearch } from '../ui/form.js';
import { Badge, Card, Facts, Heading, Links } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';
import { ClientTable, useClients } from './clients.js';

const NEW_GROUP = `clientgroup "example" {
    canPublish = { };
    canSubscribe = { };
    retry { backoff = 1 s; ackDeadline = 1 min; }
}
`;

const lifeOf = ({ lifeCycle }: ClientGroup): string =>
  lifeCycle === LifeCycle.DESTROY_ON_DISCONNECT ? 'While connected' : 'Until destroyed';

const COLUMNS: readonly Column<ClientGroup>[] = [
  { label: 'Name', cell: ({ name }) => name, order: ({ name }) => name, link: ({ name }) => link('groups', name) },
  { label: 'Clients last', cell: lifeOf },
  { label: 'Storage', style: 'minor', cell: ({ storageType }) => words(StorageType, storageType) },
  { label: 'Description', style: 'minor fill muted', cell: ({ description }) => description },
];

export function GroupsPage(): VNode {
  const matches = useSearch();
  const loaded = useLoad(
    (signal) =>
      listAll(
        (paging) => api.groups.listClientGroups(paging, { signal }),
        (page) => page.clientGroups,
      ),
    [],
    0,
  );
  return (
    <>
      <Heading title="Client groups" about="What clients may publish and receive, and how their queues behave.">
        <DefineButton label="New group…" title="New client group" from={NEW_GROUP} />
      </Heading>
      <Card tools={<Search label="Search the groups" />}>
        <Wait for={loaded}>
          {(groups) => (
            <Table
              rows={groups.filter(({ name, description }) => matches(name, description))}
              columns={COLUMNS}
              keyOf={({ name }) => name}
              sortBy="Name"
              empty={<Empty title="No group matches" />}
            />
          )}
        </Wait>
      </Card>
    </>
  );
}

export function GroupPage({ name }: { name: string }): VNode {
  const loaded = useLoad(
    async (signal) => (await api.groups.getClientGroup({ name }, { signal })).clientGroup!,
    [name],
  );
  const clients = useClients(name);
  const group = loaded.value;
  const events = clients.value?.reduce((sum, { queueLength }) => sum + queueLength, 0n) ?? 0n;
  const destroy = async (): Promise<string> => {
    const { deletedClients } = await api.groups.deleteClientGroup({ name, force: clients.value!.length > 0 });
    go(link('groups'));
    return `${name} was destroyed, with ${counted(deletedClients, 'client')}.`;
  };
  const mayChange = useMayChange();
  return (
    <>
      <Heading
        title={name}
        parent={['groups', 'Client groups']}
        about={group?.description}
        badge={group?.systemDefined && <Badge>Built in</Badge>}
      >
        {mayChange && group && clients.value && !group.systemDefined && (
          <>
            <DefineButton label="Edit…" title={`Edit ${name}`} from={{ clientGroups: [name] }} />
            <ConfirmButton label="Destroy…" title={`Destroy ${name}`} verb="Destroy" act={destroy}>
              <p>
                This also destroys its <strong>{counted(clients.value.length, 'client')}</strong>, whose queues now hold{' '}
                <strong>{counted(events, 'event')}</strong>.
              </p>
            </ConfirmButton>
          </>
        )}
      </Heading>
      <Wait for={loaded}>
        {(value) => (
          <>
            <Rules group={value} />
            <Card title="Clients">
              <ClientTable loaded={clients} />
            </Card>
          </>
        )}
      </Wait>
    </>
  );
}

function Rules({ group }: { group: ClientGroup }): VNode {
  const { retry, queueLimit: limit, deadLetterClient, acl } = group;
  const bounds = [
    limit?.maxLength && counted(limit.maxLength, 'event'),
    limit?.maxBytes && size(limit.maxBytes),
  ].filter(Boolean);
  const overflow =
    limit?.overflow === Overflow.DEAD_LETTER_OLDEST ? 'the oldest become dead letters' : 'publishers are refused';
  const permissions = {
    'May publish': <Links page="types" names={group.canPublish} />,
    'May receive': <Links page="types" names={group.canSubscribe} />,
    Users:
      acl?.users.join(', ') ||
      (acl?.claimedGroups.length ? undefined : acl ? 'Any' : 'No ACL: anyone, unless the server closes such groups'),
    'Claimed groups': acl?.claimedGroups.join(', ') || undefined,
    Authenticators: acl?.authenticators.join(', '),
    Requires: [group.encryptionRequired && 'TLS', group.accessLabelRequired && 'an access label']
      .filter(Boolean)
      .join(', '),
  };
  const queues = {
    'Clients last': lifeOf(group),
    Storage: words(StorageType, group.storageType),
    'Back-off': [duration(retry?.backoff) || 'None', duration(retry?.maxBackoff)].filter(Boolean).join(', up to '),
    Deadline: duration(retry?.ackDeadline) || 'None',
    Priorities: group.priorities ? 'On' : 'Off',
    'Most deliveries': retry?.maxDeliveries || 'No limit',
    'Queue limit': bounds.length > 0 ? `${bounds.join(' or ')}, then ${overflow}` : 'None',
    'Dead letters': deadLetterClient ? <a href={link('queues', deadLetterClient)}>{deadLetterClient}</a> : 'Not kept',
  };
  return (
    <div class="halves">
      {Object.entries({ Permissions: permissions, Queues: queues }).map(([title, facts]) => (
        <Card title={title}>
          <div class="padded">
            <Facts of={facts} />
          </div>
        </Card>
      ))}
    </div>
  );
}
