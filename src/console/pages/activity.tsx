import type { VNode } from 'preact';
import { type Activity, ClientAction } from '../../../gen/ts/waybill/v1/activity_pb.js';
import { api } from '../api.js';
import { useFeed } from '../feed.js';
import { moment, words } from '../format.js';
import { useRoute } from '../route.js';
import { FeedState, FeedTable } from '../ui/feed-parts.js';
import { Search, useSearch } from '../ui/form.js';
import { Badge, Card, Heading } from '../ui/layout.js';
import { Empty } from '../ui/states.js';
import type { Column } from '../ui/table.js';

const SUBJECTS = { client: 'Client', clientGroup: 'Group', eventType: 'Event type', territory: 'Territory' };

const COLUMNS: readonly Column<Activity>[] = [
  { label: 'Time', style: 'time muted', cell: ({ time }) => moment(time) },
  { label: 'About', style: 'minor', cell: ({ change }) => change.case && <Badge>{SUBJECTS[change.case]}</Badge> },
  { label: 'What happened', style: 'prose', cell: describe },
  { label: 'By', style: 'minor muted', cell: userOf },
];

export function ActivityPage(): VNode {
  const matches = useSearch();
  const feed = useFeed(
    async (paging, signal) => {
      const reply = await api.monitor.pollActivity(paging, { signal });
      return { ...reply, entries: reply.activities };
    },
    [useRoute().query.q],
    (activity) => matches(describe(activity), userOf(activity)),
  );
  return (
    <>
      <Heading title="Activity" about="Clients that come and go, and changes to the definitions.">
        <FeedState feed={feed} />
      </Heading>
      <Card tools={<Search label="Search the activity" />}>
        <FeedTable feed={feed} columns={COLUMNS} empty={<Empty title="No such activity since the Broker started" />} />
      </Card>
    </>
  );
}

/** Who made a change, or whose session came or went. */
function userOf({ actor, change }: Activity): string {
  return actor?.user ?? (change.case === 'client' ? change.value.connection?.identity?.user : undefined) ?? '';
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
