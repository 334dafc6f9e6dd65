import type { CallOptions } from '@connectrpc/connect';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { RepairResult } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { useAction, type Work } from '../action.js';
import { api } from '../api.js';
import { type Filters, FilterText } from '../filter-form.js';
import { counted } from '../format.js';
import { afterTyping, ONCE, useLoad } from '../loading.js';
import { useDeadLetterQueues } from '../pulse.js';
import { Confirm } from '../ui/dialog.js';
import { TextField } from '../ui/form.js';
import { Unfit } from '../ui/search-parts.js';
import { Wait } from '../ui/states.js';
import type { QueueLock } from './lock.js';

/** One of the three. */
export interface Selection {
  readonly receipts?: bigint[];
  readonly filters?: Filters;
  readonly all?: true;
}

const REPAIRS = {
  delete: { verb: 'Delete', done: 'Deleted', effect: 'will be deleted for good', rpc: 'deleteMatchingEvents' },
  move: { verb: 'Move', done: 'Moved', effect: 'will go to the tail of that queue', rpc: 'moveEvents' },
  resend: {
    verb: 'Send back',
    done: 'Sent back',
    effect: 'will start afresh in the queue of origin',
    rpc: 'resendDeadLetters',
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
  const { verb, done, effect, rpc } = REPAIRS[kind];
  const [target, setTarget] = useState('');
  const targets = [...useDeadLetterQueues()].filter((name) => name !== lock.queue);
  const ready = kind !== 'move' || target !== '';
  const repair = async (options: CallOptions, dryRun: boolean, beforeReceipt?: bigint): Promise<RepairResult> => {
    const request = { ...lock.target, target, dryRun, selection: { ...selection, beforeReceipt } };
    return (await api.queues[rpc](request, options)).result!;
  };
  const rehearse = async (signal: AbortSignal): Promise<RepairResult | undefined> => {
    if (target) await afterTyping();
    return ready ? repair({ signal }, true) : undefined;
  };
  const plan = useLoad(rehearse, [target], ONCE);

  const act: Work = async ({ call }) => {
    const { count, skipped } = await repair(call, false, plan.value!.beforeReceipt);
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
      action={useAction(target)}
      act={act}
      onRetry="Trying again touches only what is left of these events."
    >
      <p class="well">
        <SelectionText selection={selection} />
      </p>
      {kind === 'move' && <TextField label="To the queue" value={target} choices={targets} onChange={setTarget} />}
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
              <Unfit count={unfit} />
            </>
          )}
        </Wait>
      )}
    </Confirm>
  );
}

function SelectionText({ selection: { receipts, filters } }: { selection: Selection }): VNode {
  if (filters) return <FilterText filters={filters} />;
  return (
    <>{receipts ? `${receipts.length > 1 ? 'Events' : 'Event'} ${receipts.join(', ')}` : 'Every event in the queue'}</>
  );
}
