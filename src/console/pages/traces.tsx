import { timestampMs } from '@bufbuild/protobuf/wkt';
import type { VNode } from 'preact';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { type Trace, TraceKind } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { api } from '../api.js';
import { type Feed, useFeed } from '../feed.js';
import { exactMoment, span, words } from '../format.js';
import { go, link, linkHere, useRoute } from '../route.js';
import { Choice, Form } from '../ui/form.js';
import { Badge, Card, Heading, type Tone } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';

const STEPS_SHOWN = 200;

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
    <Form class="row grow" onSubmit={(values) => go(linkHere(values))} key={[type, client, track].join()}>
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
        <PauseButton feed={feed} />
      </Heading>
      <Card tools={tools}>
        <Wait for={feed}>
          {({ entries }) => (
            <Table
              rows={entries}
              columns={COLUMNS}
              keyOf={(trace) => trace.number}
              empty={<Empty title="Waiting for events">Traces are recorded only while someone watches.</Empty>}
            />
          )}
        </Wait>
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

export function PauseButton({ feed }: { feed: Feed<unknown> }): VNode {
  return (
    <>
      {feed.value?.missed && <Badge tone="warn">Some entries were missed</Badge>}
      <Badge tone={feed.paused ? 'plain' : 'good'}>{feed.paused ? 'Paused' : 'Live'}</Badge>
      <button onClick={feed.togglePause}>{feed.paused ? 'Resume' : 'Pause'}</button>
    </>
  );
}

/** The path of one event, by its id. */
export function TimelinePage({ name }: { name: string }): VNode {
  const feed = useTraces({ kinds: USUAL_KINDS, eventIds: [name] }, [name]);
  const steps = feed.value?.entries.toReversed().slice(0, STEPS_SHOWN) ?? [];
  const [first] = steps;
  const about = first && [first.eventType, `from ${first.publisher}`, first.trackId && `track id ${first.trackId}`];
  return (
    <>
      <Heading title={`Event ${name}`} parent={['traces', 'Traces']} about={about?.filter(Boolean).join(' · ')} />
      <Card title="Its path through this Broker">
        <Wait for={feed}>
          {() =>
            first ? (
              <Timeline steps={steps} />
            ) : (
              <Empty title="No step of it has been traced">
                Traces are recorded only while someone watches. What happens to it from now on will appear here.
              </Empty>
            )
          }
        </Wait>
      </Card>
    </>
  );
}

function Timeline({ steps }: { steps: readonly Trace[] }): VNode {
  const startMs = timestampMs(steps[0].time!);
  return (
    <ol class="timeline">
      {steps.map((step) => (
        <li key={String(step.number)} class={kindOf(step)[1]}>
          <time>{step === steps[0] ? exactMoment(step.time) : `+ ${span(timestampMs(step.time!) - startMs)}`}</time>
          <div>
            <strong>{kindOf(step)[0]}</strong>
            {step.queue ? <a href={link('queues', step.queue)}>{placeOf(step)}</a> : placeOf(step)}
            <span class="muted">
              {[
                step.receipt && `receipt ${step.receipt}`,
                step.sessionId && `session ${step.sessionId}`,
                step.actor?.user,
              ]
                .filter(Boolean)
                .join(' · ')}
            </span>
          </div>
        </li>
      ))}
    </ol>
  );
}
