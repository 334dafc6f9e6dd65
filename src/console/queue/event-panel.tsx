import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { DeadLetterReason, EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { BrowsedEvent } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { api, unless } from '../api.js';
import { counted, cut, moment, number, words } from '../format.js';
import { useLoad } from '../loading.js';
import { link, linkHere } from '../route.js';
import { showDialog } from '../ui/dialog.js';
import { Card, Facts } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { Tree } from '../ui/tree.js';
import { useMayChange } from '../viewer.js';
import { fieldsOf } from './content.js';
import { EditDialog } from './event-dialogs.js';
import { EventState } from './event-list.js';
import type { QueueLock } from './lock.js';
import { RepairDialog, type RepairKind } from './repair-dialog.js';

/** One event in full, with what can be done to it. */
export function EventPanel({ lock, receipt }: { lock: QueueLock; receipt: bigint }): VNode {
  const loaded = useLoad(
    async (signal) => {
      const request = { queue: lock.queue, receipt, format: EventFormat.FIELDS };
      const reply = await api.queues.browseQueue(request, { signal }).catch(unless('EVENT_NOT_FOUND'));
      return { event: reply?.page?.events[0] };
    },
    [receipt],
  );
  // On a narrow screen the panel stands above the list, perhaps out of sight.
  useEffect(() => {
    if (matchMedia('(width < 1100px)').matches) document.querySelector('.with-panel')?.scrollIntoView();
  }, [loaded.value === undefined]);
  const tools = (
    <>
      {loaded.value?.event && <EventState event={loaded.value.event} />}
      <a class="close" href={linkHere({ event: undefined })} aria-label="Close the event">
        ×
      </a>
    </>
  );
  return (
    <Card title={`Event ${receipt}`} tools={tools}>
      <Wait for={loaded}>
        {({ event }) =>
          event ? (
            <EventDetails lock={lock} event={event} />
          ) : (
            <Empty title="It has left the queue">It was acknowledged, moved or deleted, or it expired.</Empty>
          )
        }
      </Wait>
    </Card>
  );
}

function EventDetails({ lock, event }: { lock: QueueLock; event: BrowsedEvent }): VNode {
  const queued = event.queued!;
  const { deadLetter, receipt } = queued;
  const readable = queued.event?.body.case !== 'payload';
  const headers = queued.event?.envelope?.headers ?? {};
  const repair = (kind: RepairKind) => () =>
    showDialog(<RepairDialog lock={lock} kind={kind} selection={{ receipts: [receipt] }} />);
  return (
    <div class="stack padded">
      {useMayChange() && (
        <div class="row">
          <button
            class="primary"
            disabled={!readable}
            onClick={() => showDialog(<EditDialog lock={lock} queued={queued} />)}
          >
            Edit…
          </button>
          {deadLetter?.source && <button onClick={repair('resend')}>Send back…</button>}
          <button onClick={repair('move')}>Move…</button>
          <button onClick={repair('delete')}>Delete…</button>
        </div>
      )}
      {deadLetter && (
        <p class="notice info">
          <strong>{words(DeadLetterReason, deadLetter.reason)}</strong>
          {deadLetter.source && (
            <>
              {' in '}
              <a href={link('queues', deadLetter.source)}>{deadLetter.source}</a>
            </>
          )}
          {deadLetter.detail && `: ${deadLetter.detail}`}
        </p>
      )}
      <div class="well">
        {readable ? <Tree value={fieldsOf(queued.event)} /> : 'Its content cannot be shown as fields.'}
      </div>
      <EventFacts event={event} />
      {Object.keys(headers).length > 0 && (
        <div class="well">
          <Tree value={{ headers }} />
        </div>
      )}
    </div>
  );
}

function EventFacts({ event }: { event: BrowsedEvent }): VNode {
  const { enqueueTime, redeliveryCount, event: { type = '', envelope } = {} } = event.queued!;
  const facts = {
    Type: <a href={link('types', type)}>{type}</a>,
    'Event id': envelope?.eventId && <a href={link('traces', envelope.eventId)}>{envelope.eventId}</a>,
    Position: number(event.index + 1n),
    Publisher: [envelope?.publisher, envelope?.publisherIdentity?.user].filter(Boolean).join(', as '),
    Queued: moment(enqueueTime),
    'Handed out': redeliveryCount > 0 && counted(redeliveryCount, 'time'),
    'Held by': event.holderSessionId > 0n && `Session ${event.holderSessionId}`,
    'Last failure': event.failureReason,
    Priority: envelope?.priority?.toString(),
    'Next try': moment(event.retryTime),
    Expires: moment(event.expireTime),
    'Ordering key': cut(envelope?.orderingKey ?? '', 500),
    'Track id': cut(envelope?.trackId ?? '', 500),
    Destination: envelope?.destination,
    'Reply to': envelope?.replyTo,
    Route: envelope?.route.map((hop) => `${hop.territory}/${hop.broker}`).join(' → '),
  };
  return <Facts of={facts} />;
}
