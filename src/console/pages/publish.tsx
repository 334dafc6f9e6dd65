import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { type ExplainResponse, type Verdict, VerdictKind } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { api, onThisBroker } from '../api.js';
import { counted, words } from '../format.js';
import { useAction, useLoad } from '../loading.js';
import { parseBody } from '../queue/content.js';
import { DraftFields, useDraft } from '../queue/draft.js';
import { link, useRoute } from '../route.js';
import { Field, Form } from '../ui/form.js';
import { Badge, Card, Heading } from '../ui/layout.js';
import { Empty, Failure } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';

interface Answer {
  readonly explanation: ExplainResponse;
  readonly published?: { readonly eventId: string; readonly outcome: Outcome };
}

const VERDICT_TONES = { [VerdictKind.MATCHED]: 'good', [VerdictKind.QUEUE_FULL]: 'bad' } as const;

const COLUMNS: readonly Column<Verdict>[] = [
  { label: 'Queue', cell: ({ queue }) => <a href={link('queues', queue)}>{queue}</a> },
  {
    label: 'Verdict',
    cell: ({ kind }) => (
      <Badge tone={VERDICT_TONES[kind as keyof typeof VERDICT_TONES]}>{words(VerdictKind, kind)}</Badge>
    ),
  },
  {
    label: 'Why',
    style: 'prose',
    cell: ({ detail, filter, subscriptionType }) =>
      detail || filter || (subscriptionType ? `It takes every ${subscriptionType}.` : 'It is the addressee.'),
  },
];

export function PublishPage(): VNode {
  const draft = useDraft(useRoute().query.type);
  const { type } = draft;
  const mayChange = useMayChange();
  const [answer, setAnswer] = useState<Answer>();
  // An explanation is of one event. That of a published event stays, for its link.
  useEffect(() => setAnswer((last) => (last?.published ? last : undefined)), [type, draft.text]);
  const { run, busy, error } = useAction();
  const groups =
    useLoad((signal) => api.groups.listClientGroups({ canPublish: type }, { signal }), [type], 0).value?.clientGroups ??
    [];

  const submit = ({ step, group, destination, orderingKey, trackId }: Record<string, string>): void =>
    run(async () => {
      setAnswer(undefined);
      const event = { type, body: parseBody(draft.text), envelope: { destination, orderingKey, trackId } };
      const call = onThisBroker();
      const explanation = await api.monitor.explain({ event, pageSize: 1000 }, call);
      if (step !== 'publish') return setAnswer({ explanation });
      // A poll starts the recording, so that the event's path can be shown afterwards.
      await api.monitor.pollTraces({ pageSize: 1 }, call);
      const { result } = await api.events.publish({ group, events: [event] }, call);
      setAnswer({ explanation, published: { eventId: result!.firstEventId, outcome: result!.outcomes[0] } });
    });
  return (
    <>
      <Heading
        title="Test an event"
        about="See which queues would get it and why the others would not, or publish it."
      />
      <div class="halves top">
        <Card title="Event">
          <Form class="stack padded" onSubmit={submit}>
            <DraftFields draft={draft} />
            <div class="pairs">
              <Field label="Publish as a client of">
                <select name="group">
                  {groups.map(({ name }) => (
                    <option value={name}>{name}</option>
                  ))}
                  {groups.length === 0 && <option value="">No group may publish it</option>}
                </select>
              </Field>
              <Field label="Deliver only to">
                <input name="destination" placeholder="Every subscriber" />
              </Field>
              <Field label="Ordering key">
                <input name="orderingKey" />
              </Field>
              <Field label="Track id">
                <input name="trackId" />
              </Field>
            </div>
            <div class="row">
              <button class="primary" disabled={busy || !type}>
                Explain
              </button>
              {mayChange && (
                <button name="step" value="publish" disabled={busy || !type || groups.length === 0}>
                  Publish
                </button>
              )}
            </div>
          </Form>
        </Card>
        <Card title="Where it goes">
          {error && (
            <div class="padded">
              <Failure error={error} />
            </div>
          )}
          {answer && <Explanation answer={answer} />}
          {!answer && !error && <Empty title="Nothing asked yet">Explain publishes nothing.</Empty>}
        </Card>
      </div>
    </>
  );
}

function Explanation({ answer: { explanation, published } }: { answer: Answer }): VNode {
  const { verdicts, totalQueues, totalVerdicts, detail } = explanation;
  const outcome = published?.outcome ?? explanation.outcome;
  const queued = outcome === Outcome.QUEUED;
  const fate = queued ? `put in ${counted(totalQueues, 'queue')}` : words(Outcome, outcome).toLowerCase();
  return (
    <>
      <div class="padded">
        <p class={`notice ${queued ? 'good' : 'warn'}`} role="status">
          <strong>{published ? `Published, and ${fate}.` : `It would be ${fate}.`}</strong> {detail}{' '}
          {published && <a href={link('traces', published.eventId)}>Follow its path</a>}
          {totalVerdicts > verdicts.length && ` These are the first of ${counted(totalVerdicts, 'verdict')}.`}
        </p>
      </div>
      <Table
        rows={verdicts}
        columns={COLUMNS}
        keyOf={({ queue, subscriptionType, filter }) => `${queue} ${subscriptionType} ${filter}`}
        empty={<Empty title="Nobody subscribes to this type" />}
      />
    </>
  );
}
