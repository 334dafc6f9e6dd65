import { create } from '@bufbuild/protobuf';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type Event, EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { type ExplainResponse, type Verdict, VerdictKind } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { PRIORITY_LEVELS } from '../../base/priority.js';
import { useAction, type Work } from '../action.js';
import { api } from '../api.js';
import { useGroups } from '../catalog.js';
import { useDraft } from '../drafts.js';
import { counted, words } from '../format.js';
import { parseBody } from '../queue/content.js';
import { NewEventFields, useNewEvent } from '../queue/new-event.js';
import { link, shownBroker, useRoute } from '../route.js';
import { parseSpan } from '../times.js';
import { ActionButton, Outcome as ActionOutcome } from '../ui/action-parts.js';
import { bind, Form, optionsOf, SelectField, TextField } from '../ui/form.js';
import { Badge, Card, Heading } from '../ui/layout.js';
import { Empty } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';
import { useMayChange } from '../viewer.js';

interface Answer {
  /** The event that it is about, as it was typed. */
  readonly inputs: string;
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

const PRIORITIES = [
  ['', 'Default'] as const,
  ...Array.from({ length: PRIORITY_LEVELS }, (_, level) => [`${level}`, `${level}`] as const),
];
const BLANK = { group: '', destination: '', orderingKey: '', trackId: '', priority: '', delay: '' };

export function PublishPage(): VNode {
  const { type: linkedType = '' } = useRoute().query;
  const written = useNewEvent(`test event ${linkedType}`, linkedType);
  const type = written.type?.name ?? '';
  const draft = useDraft('test envelope', BLANK);
  const groups = useGroups().value?.filter(({ canPublish }) => canPublish.includes(type)) ?? [];
  const group = (groups.find(({ name }) => name === draft.value.group) ?? groups.at(0))?.name ?? '';
  const inputs = JSON.stringify([type, written.text, draft.value, group]);
  const action = useAction(inputs);
  const [last, setAnswer] = useState<Answer>();
  const answer = last?.inputs === inputs ? last : undefined;

  const eventOf = (idempotencyKey?: string): Event => {
    const { destination, orderingKey, trackId, priority, delay } = draft.value;
    const timing = { priority: priority ? Number(priority) : undefined, delay: parseSpan('Delay', delay) };
    const envelope = { destination: destination.trim(), orderingKey, trackId, idempotencyKey, ...timing };
    return create(EventSchema, { type, body: parseBody(written.text), envelope });
  };
  const explain: Work = async ({ call }) => {
    setAnswer(undefined);
    setAnswer({ inputs, explanation: await api.monitor.explain({ event: eventOf(), pageSize: 1000 }, call) });
  };
  const publish: Work = async ({ call, key }) => {
    setAnswer(undefined);
    const explanation = await api.monitor.explain({ event: eventOf(), pageSize: 1000 }, call);
    // A poll starts the recording, so that the event's path can be shown afterwards.
    await api.monitor.pollTraces({ pageSize: 1 }, call);
    const { outcomes, duplicates, firstEventId } = (
      await api.events.publish({ group, events: [eventOf(`console-${key}`)] }, call)
    ).result!;
    setAnswer({
      inputs,
      explanation,
      published: { eventId: duplicates.at(0)?.eventId ?? firstEventId, outcome: outcomes[0] },
    });
  };
  return (
    <>
      <Heading
        title="Test an event"
        about="See which queues would get it and why the others would not, or publish it."
      />
      <div class="halves top">
        <Card title="Event">
          <Form class="stack padded" onSubmit={() => action.ask(explain)}>
            <NewEventFields event={written} error={action.error} />
            <div class="pairs">
              <SelectField
                label="Publish as a client of"
                options={group ? optionsOf(groups) : [['', 'No group may publish it']]}
                {...bind(draft, 'group')}
                value={group}
              />
              <TextField label="Deliver only to" hint="Every subscriber" {...bind(draft, 'destination')} />
              <TextField label="Ordering key" {...bind(draft, 'orderingKey')} />
              <TextField label="Track id" {...bind(draft, 'trackId')} />
              <SelectField label="Priority" options={PRIORITIES} {...bind(draft, 'priority')} />
              <TextField label="Delay" hint="None, or such as 5 min" {...bind(draft, 'delay')} />
            </div>
            <div class="row">
              <ActionButton action={action} class="primary" disabled={!type}>
                Explain
              </ActionButton>
              {useMayChange() && (
                <ActionButton action={action} disabled={!group} onPress={() => action.run(`Publish ${type}`, publish)}>
                  Publish
                </ActionButton>
              )}
              <span class="muted">on the Broker {shownBroker()}</span>
            </div>
          </Form>
        </Card>
        <Card title="Where it goes">
          <div class="stack padded" role="status">
            <ActionOutcome of={action} onRetry="Publishing it again, unchanged, makes no copy." />
            {answer && <Fate answer={answer} />}
            {action.running && <Empty title="Running…" />}
            {!answer && !action.error && !action.running && (
              <Empty title="Nothing asked yet">Explain publishes nothing.</Empty>
            )}
          </div>
          {answer && (
            <Table
              rows={answer.explanation.verdicts}
              columns={COLUMNS}
              keyOf={({ queue, subscriptionType, filter }) => `${queue} ${subscriptionType} ${filter}`}
              empty={<Empty title="Nobody subscribes to this type" />}
            />
          )}
        </Card>
      </div>
    </>
  );
}

function Fate({ answer: { explanation, published } }: { answer: Answer }): VNode {
  const { verdicts, totalQueues, totalVerdicts, detail } = explanation;
  const outcome = published?.outcome ?? explanation.outcome;
  const fate =
    outcome === Outcome.QUEUED ? `put in ${counted(totalQueues, 'queue')}` : words(Outcome, outcome).toLowerCase();
  let text = published ? `Published, and ${fate}.` : `It would be ${fate}.`;
  if (outcome === Outcome.DUPLICATE) text = 'The earlier try had published it. No copy was made.';
  const taken = [Outcome.QUEUED, Outcome.SCHEDULED, Outcome.DUPLICATE].includes(outcome);
  return (
    <p class={`notice ${taken ? 'good' : 'warn'}`}>
      <strong>{text}</strong> {detail}{' '}
      {outcome === Outcome.SCHEDULED && 'The subscriptions at its time decide where it goes. '}
      {published && <a href={link('traces', published.eventId)}>Follow its path</a>}
      {totalVerdicts > verdicts.length && ` These are the first of ${counted(totalVerdicts, 'verdict')}.`}
    </p>
  );
}
