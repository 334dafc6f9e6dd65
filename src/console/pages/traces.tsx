import { timestampMs } from '@bufbuild/protobuf/wkt';
import type { VNode } from 'preact';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { type Trace, TraceKind } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { api } from '../api.js';
import { type Feed, type FeedRow, KEPT, useFeed } from '../feed.js';
import { exactMoment, number, span, words } from '../format.js';
import { go, link, linkHere, useRoute } from '../route.js';
import { FeedState, FeedTable, gapText } from '../ui/feed-parts.js';
import { Choice, Form } from '../ui/form.js';
import { Badge, Card, Heading, type Tone } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import type { Column } from '../ui/table.js';

/** The steps with which an event's path through a Broker can begin. */
const FIRST_STEPS = [TraceKind.PUBLISH, TraceKind.PUBLISH_REMOTE, TraceKind.INSERT, TraceKind.SCHEDULE];

const KINDS: Readonly<Partial<Record<TraceKind, readonly [name: string, tone: Tone]>>> = {
  [TraceKind.PUBLISH]: ['Published', 'info'],
  [TraceKind.ENQUEUE]: ['Queued', 'plain'],
  [TraceKind.RECEIVE]: ['Acknowledged', 'good'],
  [TraceKind.DROP]: ['Dropped', 'bad'],
  [TraceKind.PUBLISH_REMOTE]: ['Arrived', 'info'],
  [TraceKind.ENQUEUE_REMOTE]: ['Queued to forward', 'plain'],
  [TraceKind.RECEIVE_REMOTE]: ['Forwarded', 'good'],
  [TraceKind.REMOTE_DROP]: ['Refused by peer', 'bad'],
  [TraceKind.PEEK]: ['Browsed', 'plain'],
  [TraceKind.INSERT]: ['Inserted', 'warn'],
  [TraceKind.DELETE]: ['Deleted', 'warn'],
  [TraceKind.REPLACE]: ['Replaced', 'warn'],
  [TraceKind.EXPIRE]: ['Expired', 'bad'],
  [TraceKind.DEAD_LETTER]: ['Dead letter', 'bad'],
  [TraceKind.DUPLICATE]: ['Duplicate', 'warn'],
  [TraceKind.UNCLAIMED]: ['Unclaimed', 'warn'],
  [TraceKind.SCHEDULE]: ['Scheduled', 'info'],
  [TraceKind.CANCEL]: ['Cancelled', 'warn'],
};
const kindOf = ({ kind }: Trace): readonly [string, Tone] => KINDS[kind] ?? [words(TraceKind, kind), 'plain'];

/** An open queue page browses every two seconds, which would drown all else. */
const USUAL_KINDS = Object.keys(KINDS)
  .map(Number)
  .filter((kind: TraceKind) => kind !== TraceKind.PEEK);

const COLUMNS: readonly Column<Trace>[] = [
  { label: 'Time', style: 'minor muted', cell: (trace) => exactMoment(trace.time) },
  { label: 'Step', cell: (trace) => <Badge tone={kindOf(trace)[1]}>{kindOf(trace)[0]}</Badge> },
  { label: 'Event', style: 'code', cell: (trace) => trace.eventId, link: (trace) => link('traces', trace.eventId) },
  { label: 'Type', style: 'minor', cell: (trace) => trace.eventType },
  { label: 'Where', cell: placeOf },
  { label: 'Track id', style: 'minor muted', cell: (trace) => trace.trackId },
];

function placeOf({ queue, clientId, remoteBroker, targetQueue, reason }: Trace): string {
  const why = reason === DeadLetterReason.UNSPECIFIED ? '' : ` (${words(DeadLetterReason, reason).toLowerCase()})`;
  return `${queue || clientId || remoteBroker}${targetQueue && ` → ${targetQueue}`}${why}`;
}

export function TracesPage(): VNode {
  const { kind, type, client, track } = useRoute().query;
  const one = (value?: string): string[] => (value ? [value] : []);
  const kinds = kind && Object.hasOwn(KINDS, kind) ? [Number(kind)] : USUAL_KINDS;
  const filter = { kinds, eventTypes: one(type), clientIds: one(client), trackIds: one(track) };
  const feed = useTraces(filter, [kind, type, client, track]);
  const steps = Object.entries(KINDS).map(([value, [name]]) => [value, name] as const);
  const tools = (
    <Form
      class="row grow"
      onSubmit={(values) => go(linkHere({ ...values, page: undefined }))}
      key={[type, client, track].join()}
    >
      <Choice name="kind" label="Step" options={[['', 'All but browsing'], ...steps]} />
      <input type="search" name="type" aria-label="Event type" placeholder="Event type" defaultValue={type} />
      <input type="search" name="client" aria-label="Client" placeholder="Client or queue" defaultValue={client} />
      <input type="search" name="track" aria-label="Track id" placeholder="Track id" defaultValue={track} />
      <button>Narrow</button>
    </Form>
  );
  return (
    <>
      <Heading
        title="Traces"
        about="Each step of each event, as it happens. Point at the list to hold it still, and open a row to see that event's path."
      >
        <FeedState feed={feed} />
      </Heading>
      <Card tools={tools}>
        <FeedTable
          feed={feed}
          columns={COLUMNS}
          empty={<Empty title="Waiting for events">Traces are recorded only while someone watches.</Empty>}
        />
      </Card>
    </>
  );
}

function useTraces(filter: { kinds: TraceKind[]; eventIds?: string[] }, keys: (string | undefined)[]): Feed<Trace> {
  return useFeed(async (paging, signal) => {
    const reply = await api.monitor.pollTraces({ ...paging, filter }, { signal });
    return { ...reply, entries: reply.traces };
  }, keys);
}

/** The path of one event, by its id. */
export function TimelinePage({ name }: { name: string }): VNode {
  const feed = useTraces({ kinds: USUAL_KINDS, eventIds: [name] }, [name]);
  const rows = feed.value?.rows.toReversed() ?? [];
  const first = rows.find(({ entry }) => entry)?.entry;
  const about = first && [first.eventType, `from ${first.publisher}`, first.trackId && `track id ${first.trackId}`];
  return (
    <>
      <Heading title={`Event ${name}`} parent={['traces', 'Traces']} about={about?.filter(Boolean).join(' · ')}>
        <FeedState feed={feed} />
      </Heading>
      <Card title="Its path through this Broker">
        <Wait for={feed}>
          {({ trimmed }) =>
            first ? (
              <Timeline rows={rows} first={first} trimmed={trimmed} />
            ) : (
              <Empty title="No step of it is on record">
                Traces are recorded only while someone watches, and only the latest are kept. What happens to it from
                now on will appear here.
              </Empty>
            )
          }
        </Wait>
      </Card>
    </>
  );
}

function Timeline({
  rows,
  first,
  trimmed,
}: {
  rows: readonly FeedRow<Trace>[];
  first: Trace;
  trimmed: boolean;
}): VNode {
  const earlier = trimmed ? `These are its latest ${number(KEPT)} steps.` : 'Its earlier steps are not on record.';
  const start = rows.findIndex(({ entry }) => entry === first);
  return (
    <ol class="timeline">
      {(trimmed || !FIRST_STEPS.includes(first.kind)) && <Missing text={earlier} />}
      {rows
        .slice(start)
        .map(({ key, entry, gap }) =>
          entry ? <Step key={key} step={entry} first={first} /> : <Missing key={key} text={gapText(gap)} />,
        )}
    </ol>
  );
}

function Missing({ text }: { text: string }): VNode {
  return (
    <li class="warn missing">
      <time />
      <div>{text}</div>
    </li>
  );
}

function Step({ step, first }: { step: Trace; first: Trace }): VNode {
  const { time, queue, receipt, sessionId, actor } = step;
  const facts = [receipt && `receipt ${receipt}`, sessionId && `session ${sessionId}`, actor?.user];
  return (
    <li class={kindOf(step)[1]}>
      <time>{step === first ? exactMoment(time) : `+ ${span(timestampMs(time!) - timestampMs(first.time!))}`}</time>
      <div>
        <strong>{kindOf(step)[0]}</strong>
        {queue ? <a href={link('queues', queue)}>{placeOf(step)}</a> : placeOf(step)}
        <span class="muted">{facts.filter(Boolean).join(' · ')}</span>
      </div>
    </li>
  );
}
