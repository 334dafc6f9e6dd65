import type { VNode } from 'preact';
import { type ClientGroup, LifeCycle, Overflow } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import type { Work } from '../action.js';
import { api } from '../api.js';
import { useClients, useGroups } from '../catalog.js';
import { DeadLetterWarning } from '../define/dead-letter-warning.js';
import { EditButton } from '../define/edit-definition.js';
import { GroupForm } from '../define/group-form.js';
import { counted, exactDuration, exactSize, words } from '../format.js';
import { useLoad } from '../loading.js';
import { link } from '../route.js';
import { ConfirmButton, DialogButton } from '../ui/dialog.js';
import { Search, useSearch } from '../ui/form.js';
import { Badge, Card, FactCard, Heading, Links } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';
import { ClientTable } from './clients.js';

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
  const loaded = useGroups();
  return (
    <>
      <Heading title="Client groups" about="What clients may publish and receive, and how their queues behave.">
        <DialogButton label="New group…" dialog={<GroupForm />} />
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
  const destroy: Work = async ({ call }) => {
    const { deletedClients } = await api.groups.deleteClientGroup({ name, force: clients.value!.length > 0 }, call);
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
            <EditButton name={name} only={{ clientGroups: [name] }} />
            <ConfirmButton
              label="Destroy…"
              title={`Destroy ${name}`}
              verb="Destroy"
              act={destroy}
              next={link('groups')}
            >
              <p>
                This also destroys its <strong>{counted(clients.value.length, 'client')}</strong>, whose queues now hold{' '}
                <strong>{counted(events, 'event')}</strong>.
              </p>
              <DeadLetterWarning clients={clients.value.map(({ client }) => client!.id)} groups={[name]} />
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
    limit?.maxBytes && exactSize(limit.maxBytes),
  ].filter(Boolean);
  const overflow =
    limit?.overflow === Overflow.DEAD_LETTER_OLDEST ? 'the oldest become dead letters' : 'publishers are refused';
  const permissions = {
    'May publish': <Links page="types" names={group.canPublish} />,
    'May receive': <Links page="types" names={group.canSubscribe} />,
    Users:
      acl?.users.join(', ') ||
      (acl?.claimedGroups.length ? undefined : acl ? 'Any' : 'No ACL: anyone, unless the server closes such groups'),
    'Idempotency window': exactDuration(group.idempotencyWindow),
    'Claimed groups': acl?.claimedGroups.join(', ') || undefined,
    Authenticators: acl?.authenticators.join(', '),
    Requires: [group.encryptionRequired && 'TLS', group.accessLabelRequired && 'an access label']
      .filter(Boolean)
      .join(', '),
  };
  const queues = {
    'Clients last': lifeOf(group),
    Storage: words(StorageType, group.storageType),
    'Back-off': [exactDuration(retry?.backoff) || 'None', exactDuration(retry?.maxBackoff)]
      .filter(Boolean)
      .join(', up to '),
    Deadline: exactDuration(retry?.ackDeadline) || 'None',
    Priorities: group.priorities ? 'On' : 'Off',
    'Most deliveries': retry?.maxDeliveries || 'No limit',
    'Queue limit': bounds.length > 0 ? `${bounds.join(' or ')}, then ${overflow}` : 'None',
    'Dead letters': deadLetterClient ? <a href={link('queues', deadLetterClient)}>{deadLetterClient}</a> : 'Not kept',
  };
  return (
    <div class="halves">
      <FactCard title="Permissions" of={permissions} />
      <FactCard title="Queues" of={queues} />
    </div>
  );
}
