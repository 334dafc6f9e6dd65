import type { MessageInitShape } from '@bufbuild/protobuf';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { EventSelectionSchema, RepairResult } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { api } from '../api.js';
import { counted } from '../format.js';
import { useLoad } from '../loading.js';
import { deadLetterQueues } from '../pulse.js';
import { Confirm } from '../ui/dialog.js';
import { Field } from '../ui/form.js';
import { Wait } from '../ui/states.js';
import type { QueueLock } from './lock.js';

export type Selection = Omit<MessageInitShape<typeof EventSelectionSchema>, '$typeName' | '$unknown'>;

const TYPING_PAUSE_MS = 400;

const REPAIRS = {
  delete: { verb: 'Delete', done: 'Deleted', effect: 'will be deleted for good', call: 'deleteMatchingEvents' },
  move: { verb: 'Move', done: 'Moved', effect: 'will go to the tail of that queue', call: 'moveEvents' },
  resend: {
    verb: 'Send back',
    done: 'Sent back',
    effect: 'will start afresh in the queue of origin',
    call: 'resendDeadLetters',
  },
} as const;

export type RepairKind = keyof typeof REPAIRS;

/** Counts by a dry run what a repair would touch, and then touches nothing that has arrived since. */
export function RepairDialog(props: {
  lock: QueueLock;
  kind: RepairKind;
  selection: Selection;
  onDone?: () => void;
}): VNode {
  const { lock, kind, selection, onDone } = props;
  const { verb, done, effect, call } = REPAIRS[kind];
  const [target, setTarget] = useState('');
  const ready = kind !== 'move' || target !== '';
  const repair = async (dryRun: boolean, beforeReceipt?: bigint, signal?: AbortSignal): Promise<RepairResult> => {
    const request = { ...lock.target, target, dryRun, selection: { ...selection, beforeReceipt } };
    return (await api.queues[call](request, { signal })).result!;
  };
  const rehearse = async (signal: AbortSignal): Promise<RepairResult | undefined> => {
    if (target) await new Promise((resolve) => setTimeout(resolve, TYPING_PAUSE_MS));
    return ready ? repair(true, undefined, signal) : undefined;
  };
  const plan = useLoad(rehearse, [target], 0);

  const act = async (): Promise<string> => {
    const { count, skipped } = await repair(false, plan.value!.beforeReceipt);
    onDone?.();
    const stayed = skipped.map((left) => ` ${counted(left.count, 'event')} stayed: ${left.message}`);
    return `${done} ${counted(count, 'event')}.${stayed.join('')}`;
  };
  return (
    <Confirm
      title={`${verb} from ${lock.queue}`}
      verb={plan.value ? `${verb} ${counted(plan.value.count, 'event')}` : verb}
      disabled={!plan.value?.count}
      harmless={kind !== 'delete'}
      act={act}
    >
      {kind === 'move' && (
        <Field label="To the queue">
          <input list="targets" value={target} onInput={(event) => setTarget(event.currentTarget.value)} />
          <datalist id="targets">
            {[...deadLetterQueues.value]
              .filter((name) => name && name !== lock.queue)
              .map((name) => (
                <option value={name} />
              ))}
          </datalist>
        </Field>
      )}
      {ready && (
        <Wait for={plan} doing="Counting…">
          {({ count, skipped, unfit }) => (
            <>
              <p>
                <strong>{counted(count, 'event')}</strong> {effect}. Events that arrive from now on are left alone.
              </p>
              {skipped.map((left) => (
                <p class="notice warn">
                  {counted(left.count, 'event')} will stay: {left.message}
                </p>
              ))}
              {unfit > 0n && <p class="notice warn">The filter does not fit {counted(unfit, 'older event')}.</p>}
            </>
          )}
        </Wait>
      )}
    </Confirm>
  );
}
