import { timestampMs } from '@bufbuild/protobuf/wkt';
import type { VNode } from 'preact';
import { type Replay, ReplayState } from '../../../gen/ts/waybill/v1/history_pb.js';
import type { Work } from '../action.js';
import { api, listAll } from '../api.js';
import { counted, moment, number, words } from '../format.js';
import { useLoad } from '../loading.js';
import { link } from '../route.js';
import { ConfirmButton } from '../ui/dialog.js';
import { Badge, Card, type Tone } from '../ui/layout.js';
import { Failure } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';
import { gapText } from './selection.js';

/** Besides all that are running. */
const ENDED_SHOWN = 3;

const TONES: Partial<Record<ReplayState, Tone>> = {
  [ReplayState.RUNNING]: 'info',
  [ReplayState.WAITING]: 'warn',
  [ReplayState.DONE]: 'good',
  [ReplayState.FAILED]: 'bad',
};

const COLUMNS: readonly Column<Replay>[] = [
  { label: 'Into', cell: ({ clientId }) => <a href={link('queues', clientId)}>{clientId}</a> },
  { label: 'State', cell: ({ state }) => <Badge tone={TONES[state]}>{words(ReplayState, state)}</Badge> },
  { label: 'Copied', style: 'number', cell: ({ copied }) => number(copied) },
  { label: 'Began', style: 'minor muted', cell: ({ createTime }) => moment(createTime) },
  { label: 'Progress', style: 'minor prose', cell: progressOf },
  {
    label: 'Actions',
    unlabelled: true,
    style: 'number',
    cell: (replay) => !replay.endTime && <CancelButton replay={replay} />,
  },
];

export function Replays(): VNode {
  const { value = [], error } = useLoad(
    (signal) =>
      listAll(
        (paging) => api.history.listReplays(paging, { signal }),
        (page) => page.replays,
      ),
    [],
  );
  const latest = value.toSorted((a, b) => timestampMs(b.createTime!) - timestampMs(a.createTime!));
  const rows = [
    ...latest.filter(({ endTime }) => !endTime),
    ...latest.filter(({ endTime }) => endTime).slice(0, ENDED_SHOWN),
  ];
  if (rows.length === 0) return <Failure error={error} />;
  return (
    <Card title="Latest replays">
      <Table rows={rows} columns={COLUMNS} keyOf={({ clientId }) => clientId} pageKey="replays" empty={<></>} />
    </Card>
  );
}

function progressOf({ examined, total, detail, gaps }: Replay): string {
  return [
    `Went through ${number(examined)} of ${counted(total, 'event')}.`,
    detail,
    ...gaps.slice(0, 1).map(gapText),
  ].join(' ');
}

function CancelButton({ replay: { clientId, copied, catchUp } }: { replay: Replay }): VNode {
  const act: Work = async ({ call }) => {
    const { replay } = await api.history.cancelReplay({ clientId }, call);
    return `The replay into ${clientId} has ended, with ${counted(replay!.copied, 'event')} copied.`;
  };
  return (
    <ConfirmButton label="Stop…" title={`Stop the replay into ${clientId}`} verb="Stop the replay" act={act}>
      <p>
        It has copied {counted(copied, 'event')}. What it has copied stays in the queue.{' '}
        {catchUp && 'The client then gets its live events, and misses the rest of the past.'}
      </p>
    </ConfirmButton>
  );
}
