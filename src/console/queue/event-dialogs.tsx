import type { VNode } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import { EventFormat, type QueuedEvent } from '../../../gen/ts/waybill/v1/event_pb.js';
import { editableJson } from '../../base/editable-json.js';
import { WaybillError } from '../../base/errors.js';
import { useAction, type Work } from '../action.js';
import { api } from '../api.js';
import { useDraft } from '../drafts.js';
import { Editor } from '../editor/editor.js';
import { eventJson } from '../editor/json.js';
import { ONCE, useLoad } from '../loading.js';
import { useValue } from '../observable.js';
import { Confirm } from '../ui/dialog.js';
import { bind, Resumed, SelectField } from '../ui/form.js';
import { Failure } from '../ui/states.js';
import { fieldsOf, parseBody } from './content.js';
import type { QueueLock } from './lock.js';
import { NewEventFields, useNewEvent } from './new-event.js';

const PLACES = [
  ['tail', 'At the tail, behind all others'],
  ['head', 'At the head, to be handed out next'],
] as const;

/** Edits an event in place. The queue is locked meanwhile, so that no consumer takes the event from under the operator. */
export function EditDialog({ lock, queued }: { lock: QueueLock; queued: QueuedEvent }): VNode {
  const { receipt, event } = queued;
  const { type, revision } = event!;
  const shown = editableJson(fieldsOf(event));
  const draft = useDraft(`event ${receipt} of ${lock.queue}`, { original: shown, text: shown });
  const { original, text } = draft.value;
  const definition = useLoad((signal) => api.types.getEventType({ name: type, revision }, { signal }), [], ONCE).value;
  const language = useMemo(() => eventJson(definition?.eventType?.fields ?? []), [definition]);

  const [lockedBefore] = useState(lock.hold.value !== undefined);
  const locked = useValue(lock.hold) !== undefined;
  const [locking, action] = [useAction(locked), useAction(text)];
  useEffect(() => {
    if (lockedBefore) return undefined;
    locking.ask(() => lock.take());
    return () => void lock.release();
  }, []);

  const save: Work = async ({ call, isRetry }) => {
    const replacements = [{ receipt, event: { type, revision, body: parseBody(text) } }];
    // The event was read before the lock was taken, and the lock may have been lost since.
    await lock.take(async () => {
      const { page } = await api.queues.browseQueue({ queue: lock.queue, receipt, format: EventFormat.FIELDS }, call);
      const current = page?.events[0]?.queued?.event;
      if (current?.type !== type || editableJson(fieldsOf(current)) !== original) {
        const who = isRetry ? 'Your earlier try, or someone else,' : 'Someone else';
        const cure = 'Close this to see it as it is. Your text is kept until you discard it';
        throw new WaybillError('WRONG_STATE', `${who} has changed event ${receipt} meanwhile. ${cure}.`);
      }
      await api.queues.replaceEvents({ ...lock.target, replacements }, call);
    });
    draft.discard();
    return `Event ${receipt} was replaced.`;
  };
  return (
    <Confirm
      wide
      harmless
      title={`Edit event ${receipt} of ${lock.queue}`}
      verb={lockedBefore ? 'Save' : 'Save and unlock'}
      action={action}
      act={save}
      onRetry="Saving again is safe."
    >
      <p class="muted">
        {locked || locking.running ? (
          'The queue is locked while you edit.'
        ) : (
          <strong>You do not hold the queue's lock.</strong>
        )}{' '}
        This replaces 1 event, which keeps its place. Other queues keep the original.
      </p>
      <Resumed draft={draft} />
      <Editor
        autofocus
        label={`Fields of ${type}`}
        language={language}
        text={text}
        error={action.error}
        onChange={(typed) => draft.edit({ text: typed })}
      />
      {!action.error && <Failure error={locking.error} />}
      {action.error?.reason === 'EVENT_HELD' && (
        <p class="muted">Save again once the consumer has given it back, or cancel and disconnect that session.</p>
      )}
    </Confirm>
  );
}

export function InsertDialog({ lock, type }: { lock: QueueLock; type?: string }): VNode {
  const event = useNewEvent(`insertion into ${lock.queue}`, type);
  const placing = useDraft(`place in ${lock.queue}`, { place: 'tail' });
  const { place } = placing.value;
  const action = useAction([event.type?.name, event.text, place]);
  const insert: Work = async ({ call, key }) => {
    const events = [{ type: event.type!.name, body: parseBody(event.text) }];
    const request = { ...lock.target, events, atHead: place === 'head', requestId: key };
    const { receipts } = await api.queues.insertEvents(request, call);
    event.draft.discard();
    placing.discard();
    return `Event ${receipts[0]} was inserted.`;
  };
  return (
    <Confirm
      wide
      harmless
      title={`Insert an event into ${lock.queue}`}
      verb="Insert"
      disabled={!event.type}
      action={action}
      act={insert}
      onRetry="Inserting it again, unchanged, makes no copy unless the Broker has restarted."
    >
      <NewEventFields autofocus event={event} error={action.error} />
      <SelectField label="Place" options={PLACES} {...bind(placing, 'place')} />
    </Confirm>
  );
}
