import type { VNode } from 'preact';
import { type Activity, ClientAction } from '../../../gen/ts/waybill/v1/activity_pb.js';
import { api } from '../api.js';
import { useFeed } from '../feed.js';
import { moment, words } from '../format.js';
import { Search, useSearch } from '../ui/form.js';
import { Badge, Card, Heading } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';
import { PauseButton } from './traces.js';

const SUBJECTS = { client: 'Client', clientGroup: 'Group', eventType: 'Event type', territory: 'Territory' };

const COLUMNS: readonly Column<Activity>[] = [
  { label: 'Time', style: 'muted', cell: ({ time }) => moment(time) },
  { label: 'About', style: 'minor', cell: ({ change }) => change.case && <Badge>{SUBJECTS[change.case]}</Badge> },
  { label: 'What happened', style: 'prose', cell: describe },
  { label: 'By', style: 'minor muted', cell: ({ actor }) => actor?.user },
];

export function ActivityPage(): VNode {
  const matches = useSearch();
  const feed = useFeed(async (paging, signal) => {
    const reply = await api.monitor.pollActivity(paging, { signal });
    return { ...reply, entries: reply.activities };
  }, []);
  return (
    <>
      <Heading title="Activity" about="Clients that come and go, and changes to the definitions.">
        <PauseButton feed={feed} />
      </Heading>
      <Card tools={<Search label="Search the activity" />}>
        <Wait for={feed}>
          {({ entries }) => (
            <Table
              rows={entries.filter((activity) => matches(describe(activity)))}
              columns={COLUMNS}
              keyOf={(activity) => activity.number}
              empty={<Empty title="No such activity since the Broker started" />}
            />
          )}
        </Wait>
      </Card>
    </>
  );
}

function describe({ change }: Activity): string {
  const listed = (lists: Record<string, string[]>): string =>
    Object.entries(lists)
      .flatMap(([verb, names]) => (names.length > 0 ? [`${verb} ${names.join(', ')}`] : []))
      .join('. ');
  switch (change.case) {
    case 'client': {
      const { clientId, action, connection, reason } = change.value;
      const from = connection?.address ? ` from ${connection.address}` : '';
      return `${clientId}: ${words(ClientAction, action).toLowerCase()}${from}${reason && ` (${reason})`}`;
    }
    case 'clientGroup': {
      const { created, changed, destroyed } = change.value;
      return listed({ Created: created, Changed: changed, Destroyed: destroyed });
    }
    case 'eventType': {
      const { created, definitionChanged, infosetsChanged, destroyed } = change.value;
      return listed({
        Created: created,
        Changed: [...new Set([...definitionChanged, ...infosetsChanged])],
        Destroyed: destroyed,
      });
    }
    case 'territory':
      return `${change.value.broker} ${change.value.joined ? 'joined' : 'left'} ${change.value.territory}`;
    default:
      return '';
  }
}
