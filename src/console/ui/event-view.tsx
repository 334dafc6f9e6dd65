import type { ComponentChildren, VNode } from 'preact';
import type { Event } from '../../../gen/ts/waybill/v1/event_pb.js';
import { cut } from '../format.js';
import { fieldsOf } from '../queue/content.js';
import { link } from '../route.js';
import { Dialog, showDialog } from './dialog.js';
import { Facts } from './layout.js';
import type { Column } from './table.js';
import { Tree } from './tree.js';

/** One event in full. `facts` are those of the place that it is in. */
export function EventView({ event, facts }: { event: Event; facts: Record<string, ComponentChildren> }): VNode {
  const { type, envelope, body } = event;
  const headers = envelope?.headers ?? {};
  const all = {
    Type: <a href={link('types', type)}>{type}</a>,
    'Event id': envelope?.eventId && <a href={link('traces', envelope.eventId)}>{envelope.eventId}</a>,
    Publisher: [envelope?.publisher, envelope?.publisherIdentity?.user].filter(Boolean).join(', as '),
    ...facts,
    Priority: envelope?.priority?.toString(),
    'Ordering key': cut(envelope?.orderingKey ?? '', 500),
    'Idempotency key': envelope?.idempotencyKey,
    'Track id': cut(envelope?.trackId ?? '', 500),
    Destination: envelope?.destination,
    'Reply to': envelope?.replyTo,
    Route: envelope?.route.map((hop) => `${hop.territory}/${hop.broker}`).join(' → '),
  };
  return (
    <>
      <div class="well">
        {body.case === 'payload' ? 'Its content cannot be shown as fields.' : <Tree value={fieldsOf(event)} />}
      </div>
      <Facts of={all} />
      {Object.keys(headers).length > 0 && (
        <div class="well">
          <Tree value={{ headers }} />
        </div>
      )}
    </>
  );
}

export function preview(event: Event | undefined): string {
  const members = Object.entries(fieldsOf(event)).slice(0, 12);
  return cut(members.map(([name, value]) => `${name}: ${cut(JSON.stringify(value), 60)}`).join(', '), 240);
}

/** The columns of events that are in no queue. An event's id opens it in a dialog. */
export function eventColumns<Row extends { event?: Event }>(
  factsOf: (row: Row) => Record<string, string>,
): Column<Row>[] {
  const opener = (row: Row): VNode => {
    const id = row.event!.envelope!.eventId;
    const dialog = (
      <Dialog wide title={`Event ${id}`}>
        <EventView event={row.event!} facts={factsOf(row)} />
      </Dialog>
    );
    return (
      <button class="link" onClick={() => showDialog(dialog)}>
        {id}
      </button>
    );
  };
  return [
    { label: 'Event', style: 'code', cell: opener },
    { label: 'Type', style: 'minor', cell: ({ event }) => event!.type },
    { label: 'Content', style: 'minor fill code', cell: ({ event }) => preview(event) },
  ];
}
