import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { EventFormat, type QueuedEvent } from '../../../gen/ts/waybill/v1/event_pb.js';
import { editableJson } from '../../base/editable-json.js';
import { WaybillError } from '../../base/errors.js';
import { api, onThisBroker } from '../api.js';
import { useAction } from '../loading.js';
import { useValue } from '../observable.js';
import { Dialog, finish } from '../ui/dialog.js';
import { Editor, Field } from '../ui/form.js';
import { Failure } from '../ui/states.js';
import { fieldsOf, parseBody } from './content.js';
import { DraftFields, useDraft } from './draft.js';
import type { QueueLock } from './lock.js';

/** Edits an event in place. The queue is locked meanwhile, so that no consumer takes the event from under the operator. */
export function EditDialog({ lock, queued }: { lock: QueueLock; queued: QueuedEvent }): VNode {
  const { receipt, event } = queued;
  const [text, setText] = useState(editableJson(fieldsOf(event)));
  const [lockedBefore] = useState(lock.hold.value !== undefined);
  const locked = useValue(lock.hold) !== undefined;
  const { run, busy, error } = useAction();
  useEffect(() => {
    if (lockedBefore) return undefined;
    run(() => lock.take());
    return () => void lock.release();
  }, []);

  const save = async (): Promise<void> => {
    const replacement = { receipt, event: { type: event?.type, revision: event?.revision, body: parseBody(text) } };
    const call = onThisBroker();
    // The event was read before the lock was taken, and the lock may have been lost since.
    await lock.take();
    const { page } = await api.queues.browseQueue({ queue: lock.queue, receipt, format: EventFormat.FIELDS }, call);
    const current = page?.events[0]?.queued?.event;
    if (current?.type !== event?.type || editableJson(fieldsOf(current)) !== editableJson(fieldsOf(event))) {
      const cure = 'Copy your text, cancel, and edit it again';
      throw new WaybillError('WRONG_STATE', `Someone else has changed event ${receipt} meanwhile. ${cure}.`);
    }
    await api.queues.replaceEvents({ ...lock.target, replacements: [replacement] }, call);
    finish(`Event ${receipt} was replaced.`);
  };
  const button = (
    <button class="primary" disabled={busy} onClick={() => run(save)}>
      {lockedBefore ? 'Save' : 'Save and unlock'}
    </button>
  );
  return (
    <Dialog wide title={`Edit event ${receipt}`} buttons={button}>
      <p class="muted">
        {locked || busy ? 'The queue is locked while you edit.' : <strong>You do not hold the queue's lock.</strong>}{' '}
        This replaces 1 event, which keeps its place. Other queues keep the original.
      </p>
      <Editor label={`Fields of ${event?.type}`} text={text} rows={18} onChange={setText} />
      <Failure error={error} />
      {error?.reason === 'EVENT_HELD' && (
        <p class="muted">Save again once the consumer has given it back, or cancel and disconnect that session.</p>
      )}
    </Dialog>
  );
}

export function InsertDialog({ lock, type }: { lock: QueueLock; type?: string }): VNode {
  const draft = useDraft(type);
  const [atHead, setAtHead] = useState(false);
  const { run, busy, error } = useAction();
  const insert = async (): Promise<void> => {
    const events = [{ type: draft.type, body: parseBody(draft.text) }];
    const { receipts } = await api.queues.insertEvents({ ...lock.target, events, atHead });
    finish(`Event ${receipts[0]} was inserted.`);
  };
  const button = (
    <button class="primary" disabled={busy || !draft.type} onClick={() => run(insert)}>
      Insert
    </button>
  );
  return (
    <Dialog wide title={`Insert an event into ${lock.queue}`} buttons={button}>
      <DraftFields draft={draft} />
      <Field label="Place">
        <select onChange={(event) => setAtHead(event.currentTarget.value === 'head')}>
          <option value="tail">At the tail, behind all others</option>
          <option value="head">At the head, to be handed out next</option>
        </select>
      </Field>
      <Failure error={error} />
    </Dialog>
  );
}
