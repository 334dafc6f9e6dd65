import type { VNode } from 'preact';
import { DeadLetterReason, EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { BrowsedEvent } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { api, unless } from '../api.js';
import { useFocus } from '../focus.js';
import { counted, moment, number, words } from '../format.js';
import { useLoad } from '../loading.js';
import { link, linkHere } from '../route.js';
import { DialogButton } from '../ui/dialog.js';
import { EventView } from '../ui/event-view.js';
import { Card } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { EventState } from './event-columns.js';
import { EditDialog } from './event-dialogs.js';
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
  const tools = (
    <>
      {loaded.value?.event && <EventState event={loaded.value.event} />}
      <a
        class="close"
        href={linkHere({ event: undefined })}
        aria-label="Close the event"
        ref={useFocus<HTMLAnchorElement>()}
      >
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
  const { deadLetter, receipt, enqueueTime, redeliveryCount, replayed } = queued;
  const repair = (kind: RepairKind, label: string): VNode => (
    <DialogButton label={label} dialog={<RepairDialog lock={lock} kind={kind} selection={{ receipts: [receipt] }} />} />
  );
  const facts = {
    Position: number(event.index + 1n),
    Queued: `${moment(enqueueTime)}${replayed ? ', by a replay' : ''}`,
    'Handed out': redeliveryCount > 0 && counted(redeliveryCount, 'time'),
    'Held by': event.holderSessionId > 0n && `Session ${event.holderSessionId}`,
    Suspect: event.suspect && 'A session failed with it and others, so it is handed out in a small lot',
    'Next try': moment(event.retryTime),
    Expires: moment(event.expireTime),
  };
  return (
    <div class="stack padded">
      <div class="row">
        {queued.event?.body.case !== 'payload' && (
          <DialogButton class="primary" label="Edit…" dialog={<EditDialog lock={lock} queued={queued} />} />
        )}
        {deadLetter?.source && repair('resend', 'Send back…')}
        {repair('move', 'Move…')}
        {repair('delete', 'Delete…')}
      </div>
      {event.failureReason && (
        <p class="notice bad">
          <strong>It last failed with:</strong> {event.failureReason}
        </p>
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
      <EventView event={queued.event!} facts={facts} />
    </div>
  );
}
