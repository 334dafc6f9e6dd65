import { equals } from '@bufbuild/protobuf';
import { timestampFromMs, timestampMs, TimestampSchema } from '@bufbuild/protobuf/wkt';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { HistoryGap, HistorySelection, Replay } from '../../../gen/ts/waybill/v1/history_pb.js';
import { useAction, type Work } from '../action.js';
import { api, unless } from '../api.js';
import { useClients } from '../catalog.js';
import { FilterText } from '../filter-form.js';
import { counted, moment } from '../format.js';
import { afterTyping, ONCE, useLoad } from '../loading.js';
import { serverTime } from '../times.js';
import { Confirm } from '../ui/dialog.js';
import { TextField } from '../ui/form.js';
import { Unfit } from '../ui/search-parts.js';
import { Wait } from '../ui/states.js';
import { gapText } from './selection.js';

const CHOICES_SHOWN = 100;
const GAPS_SHOWN = 5;

/** Counts by a dry run what a replay would copy, and then copies nothing that has been routed since. */
export function ReplayDialog({ selection, client = '' }: { selection: HistorySelection; client?: string }): VNode {
  const [clientId, setClientId] = useState(client);
  const ids = useClients().value?.map((summary) => summary.client!.id) ?? [];
  const rehearse = async (signal: AbortSignal): Promise<{ counted: HistorySelection; replay: Replay } | undefined> => {
    if (clientId === '') return undefined;
    await afterTyping();
    const now = await serverTime({ signal });
    const { sinceTime = timestampFromMs(0), untilTime = now } = selection;
    const span = { ...selection, sinceTime, untilTime: timestampMs(untilTime) < timestampMs(now) ? untilTime : now };
    const { replay } = await api.history.startReplay({ clientId, selection: span, dryRun: true }, { signal });
    return { counted: span, replay: replay! };
  };
  const plan = useLoad(rehearse, [clientId], ONCE);

  const act: Work = async ({ call, isRetry }) => {
    const span = plan.value!.counted;
    const last = isRetry
      ? await api.history.getReplay({ clientId }, call).catch(unless('REPLAY_NOT_FOUND'))
      : undefined;
    const lastEnd = last?.replay?.selection?.untilTime;
    if (lastEnd && equals(TimestampSchema, lastEnd, span.untilTime!)) return 'The earlier try had started the replay.';
    await api.history.startReplay({ clientId, selection: span }, call);
    return `The replay into ${clientId} has started.`;
  };
  const count = plan.value?.replay.copied;
  return (
    <Confirm
      harmless
      title="Replay from history"
      verb={count === undefined ? 'Replay' : `Replay ${counted(count, 'event')}`}
      disabled={!count}
      action={useAction(clientId)}
      act={act}
      onRetry="Trying again from here starts no second replay."
    >
      <SelectionText selection={selection} />
      <TextField
        label="Into the queue of"
        hint="A client's id"
        value={clientId}
        choices={ids.filter((id) => id.includes(clientId)).slice(0, CHOICES_SHOWN)}
        onChange={setClientId}
      />
      {clientId && (
        <Wait for={plan} doing="Counting…">
          {({ replay }) => (
            <>
              <p>
                <strong>{counted(replay.copied, 'event')}</strong> will be copied to the tail of {clientId}: those that
                its subscriptions match. Its consumer may have had them before.
              </p>
              <Gaps gaps={selection.sinceTime ? replay.gaps : []} />
              <Unfit count={replay.unfit} />
            </>
          )}
        </Wait>
      )}
    </Confirm>
  );
}

function SelectionText({ selection }: { selection: HistorySelection }): VNode {
  const { filters, sinceTime, untilTime, eventId, trackId, unclaimed } = selection;
  const conditions = [
    sinceTime ? `since ${moment(sinceTime)}` : 'from as far back as history goes',
    untilTime && `until ${moment(untilTime)}`,
    eventId && `with the id ${eventId}`,
    trackId && `with the track id ${trackId}`,
    unclaimed && 'that no queue took',
  ];
  return (
    <p class="well">
      <FilterText filters={filters} />, {conditions.filter(Boolean).join(', ')}
    </p>
  );
}

export function Gaps({ gaps }: { gaps: readonly HistoryGap[] }): VNode | null {
  if (gaps.length === 0) return null;
  const more = gaps.length > GAPS_SHOWN && ` The same holds for ${counted(gaps.length - GAPS_SHOWN, 'more type')}.`;
  return (
    <p class="notice warn">
      {gaps.slice(0, GAPS_SHOWN).map(gapText).join(' ')}
      {more}
    </p>
  );
}
