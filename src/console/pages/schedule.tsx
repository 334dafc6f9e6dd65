import type { VNode } from 'preact';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { ScheduledEvent } from '../../../gen/ts/waybill/v1/schedule_service_pb.js';
import type { Work } from '../action.js';
import { api } from '../api.js';
import { useEventTypes } from '../catalog.js';
import { exactMoment, moment, number, size } from '../format.js';
import { useLoad } from '../loading.js';
import { link, useRoute } from '../route.js';
import { type Found, search } from '../search.js';
import { ConfirmButton } from '../ui/dialog.js';
import { eventColumns, preview } from '../ui/event-view.js';
import { Choice, optionsOf } from '../ui/form.js';
import { Card, Figures, Heading } from '../ui/layout.js';
import { TokenPager } from '../ui/search-parts.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, PAGE_ROWS, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';

const idOf = ({ event }: ScheduledEvent): string => event!.envelope!.eventId;

const COLUMNS: readonly Column<ScheduledEvent>[] = [
  { label: 'Due', style: 'time', cell: ({ event }) => moment(event!.envelope!.deliverTime) },
  ...eventColumns<ScheduledEvent>(({ event, group }) => ({
    Group: group,
    Published: moment(event!.envelope!.receiveTime),
    Due: exactMoment(event!.envelope!.deliverTime),
  })),
  { label: 'Group', style: 'minor', cell: ({ group }) => <a href={link('groups', group)}>{group}</a> },
  { label: 'Actions', unlabelled: true, style: 'number', cell: (scheduled) => <CancelButton scheduled={scheduled} /> },
];

export function SchedulePage(): VNode {
  const loaded = useLoad((signal) => api.schedule.getSchedule({}, { signal }), []);
  return (
    <>
      <Heading
        title="Schedule"
        about="Events that wait for their time. They are routed when they are due, and are in no queue until then."
      />
      <Wait for={loaded}>
        {({ length, bytes, nextDeliverTime }) => (
          <Figures of={{ Events: number(length), Size: size(bytes), 'Next due': moment(nextDeliverTime) || '–' }} />
        )}
      </Wait>
      {useMayChange() && <ScheduledEvents />}
    </>
  );
}

function ScheduledEvents(): VNode {
  const { type, from } = useRoute().query;
  const types = useEventTypes().value ?? [];
  const load = (signal: AbortSignal): Promise<Found<ScheduledEvent>> =>
    search(
      async (pageToken) => {
        const request = { type, pageToken, pageSize: PAGE_ROWS, format: EventFormat.FIELDS };
        const { events, nextPageToken } = await api.schedule.listScheduledEvents(request, { signal });
        return { items: events, nextPageToken };
      },
      { from, enough: 1 },
    );
  const empty = <Empty title="No such event is scheduled">One that is published with a delay waits here.</Empty>;
  return (
    <Card tools={<Choice name="type" label="Event type" options={[['', 'Any type'], ...optionsOf(types)]} />}>
      <Wait for={useLoad(load, [type, from])}>
        {({ items, nextPageToken }) => (
          <>
            <Table rows={items} columns={COLUMNS} keyOf={idOf} empty={empty} />
            <TokenPager next={nextPageToken} first="Soonest" further="Later" />
          </>
        )}
      </Wait>
    </Card>
  );
}

function CancelButton({ scheduled }: { scheduled: ScheduledEvent }): VNode {
  const { event } = scheduled;
  const id = idOf(scheduled);
  const act: Work = async ({ call }) => {
    const { cancelled } = await api.schedule.cancelScheduledEvents({ eventIds: [id] }, call);
    return cancelled.length > 0
      ? `Event ${id} was cancelled.`
      : `Event ${id} had left the schedule already: it was routed or cancelled.`;
  };
  return (
    <ConfirmButton label="Cancel…" title={`Cancel event ${id}`} verb="Remove from the schedule" act={act}>
      <p>
        This {event!.type} is due at {moment(event!.envelope!.deliverTime)}. It will never be routed.
      </p>
      <p class="well code">{preview(event)}</p>
    </ConfirmButton>
  );
}
