import type { ComponentChildren, VNode } from 'preact';
import { type Gap, GapReason } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { type Feed, type FeedRow, KEPT } from '../feed.js';
import { number } from '../format.js';
import { Badge, type Tone } from './layout.js';
import { Wait } from './states.js';
import { type Column, Table } from './table.js';

const TONES: Partial<Record<Feed<never>['state'], Tone>> = { Live: 'good', 'Catching up': 'warn', 'Not live': 'bad' };

export function FeedState({ feed: { state, paused, togglePause } }: { feed: Feed<unknown> }): VNode {
  return (
    <>
      <Badge tone={TONES[state]}>{state}</Badge>
      <button onClick={togglePause}>{paused ? 'Resume' : 'Pause'}</button>
    </>
  );
}

export function gapText({ reason, missed }: Gap): string {
  if (reason === GapReason.RESTARTED) return 'The Broker restarted here. Entries may be missing.';
  if (reason === GapReason.NOT_RECORDED) return 'Nothing was recorded here for a time, since nobody was watching.';
  return `${missed ? `Up to ${number(missed)} entries` : 'Entries'} are missing here: they came faster than they were read.`;
}

export function FeedTable<Entry>(props: { feed: Feed<Entry>; columns: readonly Column<Entry>[]; empty: VNode }): VNode {
  const { feed, empty } = props;
  const columns = props.columns.map(({ label, style, cell, link }): Column<FeedRow<Entry>> => ({
    label,
    style,
    cell: ({ entry }): ComponentChildren => cell(entry!),
    link: link && (({ entry }) => link(entry!)),
  }));
  return (
    <div
      onPointerEnter={({ pointerType }) => feed.setPointedAt(pointerType === 'mouse')}
      onPointerLeave={() => feed.setPointedAt(false)}
    >
      <Wait for={feed}>
        {({ rows, trimmed }) => (
          <>
            <Table
              rows={rows}
              columns={columns}
              keyOf={({ key }) => key}
              noteOf={({ gap }) => gap && gapText(gap)}
              empty={empty}
            />
            {trimmed && <p class="padded muted">These are the latest {number(KEPT)}. Narrow them to see older ones.</p>}
          </>
        )}
      </Wait>
    </div>
  );
}
