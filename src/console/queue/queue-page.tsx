import type { VNode } from 'preact';
import { useEffect, useMemo } from 'preact/hooks';
import type { QueuePage as Page } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { QueueKind, type QueueStats } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { useAction } from '../action.js';
import { api, listAll, unless } from '../api.js';
import { FlowMeter, healthOf, type QueueFlow } from '../flow.js';
import { duration, number, rate, size } from '../format.js';
import { type Loaded, useLoad } from '../loading.js';
import { useValue } from '../observable.js';
import { useDeadLetterQueues } from '../pulse.js';
import { link, useRoute, wholeNumber } from '../route.js';
import { ActionButton } from '../ui/action-parts.js';
import { DialogButton } from '../ui/dialog.js';
import { Figures, Heading } from '../ui/layout.js';
import { Failure, Wait } from '../ui/states.js';
import { useMayChange } from '../viewer.js';
import { Callout, diagnose, ForeignLock } from './diagnosis.js';
import { InsertDialog } from './event-dialogs.js';
import { EventList } from './event-list.js';
import { EventPanel } from './event-panel.js';
import { HEALTH_TONES, HealthBadge } from './health-badge.js';
import { HeldKeys } from './held-keys.js';
import { type QueueLock, useQueueLock } from './lock.js';

/** How many events at the head are searched for one that fails, and for keys that are held up. */
const HEAD_EVENTS = 200;

/** One queue: how it is, why, and its events. */
export function QueuePage({ name }: { name: string }): VNode {
  const lock = useQueueLock(name);
  const hold = useValue(lock.hold);
  const mayChange = useMayChange();
  const receipt = wholeNumber(useRoute().query.event);
  const flow = useFlow(name);
  const head = useHead(lock, hold?.clientId);
  const lost = useValue(lock.lost);
  const locking = useAction(head?.lock?.sessionId.toString());
  const deadLetters = useDeadLetterQueues();
  const health = flow.value && healthOf(flow.value, deadLetters);
  const failing = head?.events.find(({ failures }) => failures > 0);
  const finding = health && diagnose(flow.value.stats, health, failing);
  const isClient = flow.value?.stats.kind === QueueKind.CLIENT;
  const priorities = Boolean(flow.value?.stats.lengthByPriority.length);
  const firstType = head?.events[0]?.queued?.event?.type;

  let notice = finding && (
    <Callout tone={HEALTH_TONES[health]} title={finding.cause} text={finding.advice}>
      {finding.next && (
        <a class="button" href={finding.next[1]}>
          {finding.next[0]}
        </a>
      )}
    </Callout>
  );
  if (head?.lock) notice = <ForeignLock lock={head.lock} />;
  if (hold) {
    const text = 'It takes events, but hands none out until you unlock it or leave this page.';
    notice = <Callout tone="info" title="You have locked this queue" text={text} />;
  }
  return (
    <>
      <Heading title={name} parent={['queues', 'Queues']} badge={health && <HealthBadge health={health} />}>
        {isClient && (
          <a class="button" href={link('clients', name)}>
            Client
          </a>
        )}
        {isClient && mayChange && (
          <a class="button" href={link('history', '', { client: name })}>
            Replay…
          </a>
        )}
        <a class="button" href={link('traces', '', { client: name })}>
          Traces
        </a>
        {mayChange && flow.value && (
          <>
            <DialogButton label="Insert…" dialog={<InsertDialog lock={lock} type={firstType} />} />
            <ActionButton
              action={locking}
              class={hold ? 'primary' : ''}
              onPress={() => locking.ask(() => (hold ? lock.release() : lock.take()))}
            >
              {hold ? 'Unlock' : 'Lock'}
            </ActionButton>
          </>
        )}
      </Heading>
      <Failure error={locking.error} />
      {lost && (
        <p class="notice warn resumed" role="alert">
          <span>
            <strong>You have lost the lock.</strong> Someone broke it, or the connection ended. Consumers may have taken
            events since.
          </span>
          <button onClick={() => (lock.lost.value = false)}>Dismiss</button>
        </p>
      )}
      <Wait for={flow}>
        {(value) => (
          <>
            {notice}
            <QueueFigures flow={value} />
            {isClient && head && (
              <HeldKeys clientId={name} head={head} priorities={priorities} flowing={value.flowing} />
            )}
            <div class={receipt ? 'with-panel' : ''}>
              <EventList lock={lock} priorities={priorities} />
              {receipt > 0n && <EventPanel key={String(receipt)} lock={lock} receipt={receipt} />}
            </div>
          </>
        )}
      </Wait>
    </>
  );
}

function QueueFigures({ flow: { stats, inRate, outRate } }: { flow: QueueFlow }): VNode {
  const figures = {
    Events: number(stats.length),
    Oldest: duration(stats.oldestAge) || '–',
    In: rate(inRate),
    Out: rate(outRate),
    Held: number(stats.heldEvents),
    Sessions: number(stats.sessions),
    Size: size(stats.bytes),
  };
  const priorities = stats.lengthByPriority.flatMap((length, priority) =>
    length > 0n ? [[`Priority ${priority}`, number(length)] as const] : [],
  );
  return <Figures of={{ ...figures, ...Object.fromEntries(priorities.reverse()) }} />;
}

function useFlow(name: string): Loaded<QueueFlow> {
  const meter = useMemo(() => new FlowMeter(), []);
  return useLoad(
    async (signal) => {
      if (!name.startsWith('#')) {
        const { stats, readTime } = await api.clients.getClientStats({ clientId: name }, { signal });
        return meter.measure(readTime, [stats!])[0];
      }
      // The Broker's own queues have no client to ask about.
      const queues: QueueStats[] = await listAll(
        (paging) => api.clients.listQueueStats(paging, { signal }),
        (page) => page.queues,
      );
      const stats = queues.find((queue) => queue.name === name);
      if (!stats) throw new WaybillError('QUEUE_NOT_FOUND', `There is no queue ${quote(name)}.`);
      return meter.measure(undefined, [stats])[0];
    },
    [name],
  );
}

/** The first events, and the lock if another holds it. A monitor may not browse, and gets nothing. */
function useHead(lock: QueueLock, ownClient: string | undefined): Page | undefined {
  const { value } = useLoad(
    async (signal) => {
      const request = { queue: lock.queue, pageSize: HEAD_EVENTS };
      const found = await api.queues.browseQueue(request, { signal }).catch(unless('QUEUE_NOT_FOUND'));
      return found?.page;
    },
    [ownClient],
  );
  const broken = ownClient !== undefined && value !== undefined && value.lock?.clientId !== ownClient;
  useEffect(() => void (broken && lock.noteBroken()), [broken]);
  return value;
}
