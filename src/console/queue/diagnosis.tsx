import type { ComponentChildren, VNode } from 'preact';
import type { BrowsedEvent, QueueBrowser } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { QueueKind, type QueueStats } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import type { Work } from '../action.js';
import { api } from '../api.js';
import type { Health } from '../flow.js';
import { counted, duration, moment, who } from '../format.js';
import { link, linkHere } from '../route.js';
import { ConfirmButton } from '../ui/dialog.js';
import type { Tone } from '../ui/layout.js';

export interface Finding {
  readonly cause: string;
  readonly advice: string;
  readonly next?: readonly [label: string, address: string];
}

/** The likeliest reason why a queue is not well. `failing` is the first event near its head that a consumer failed on. */
export function diagnose(stats: QueueStats, health: Health, failing?: BrowsedEvent): Finding | undefined {
  const toClient = ['Open the client', link('clients', stats.name)] as const;
  if (health === 'Dead letters') {
    const advice = 'Open one to see why it was set aside. Mend it or its consumer, and then send it back.';
    return { cause: `${counted(stats.length, 'dead letter')} to look into`, advice };
  }
  if (health !== 'Stalled' && health !== 'Growing') return undefined;
  if (stats.kind === QueueKind.FORWARDING) {
    const advice = 'Its link may be down or paused, or the other Broker full. Events wait here until it takes them.';
    return { cause: 'The other Broker is not keeping up', advice, next: ['See the link', link('topology')] };
  }
  if (failing) {
    const { receipt } = failing.queued!;
    const said = failing.failureReason && `Its consumer last said: “${failing.failureReason}”. `;
    return {
      cause: `Event ${receipt} has failed ${counted(failing.failures, 'time')}`,
      advice: `${said}Later events of its kind wait behind it, to keep their order. Edit it, move it aside or delete it.`,
      next: [`Show event ${receipt}`, linkHere({ event: receipt })],
    };
  }
  if (stats.sessions === 0) {
    const left = stats.lastDisconnectTime && `The last one left at ${moment(stats.lastDisconnectTime)}.`;
    const advice = `${left ?? 'None has been seen.'} Start the program, or destroy the client if it is no longer used.`;
    return { cause: 'No consumer is connected', advice, next: toClient };
  }
  if (health === 'Growing') {
    const advice = 'Speed the consumer up or, if the client is shared, run more of them.';
    return { cause: 'Events arrive faster than they are acknowledged', advice, next: toClient };
  }
  if (stats.heldEvents > 0n) {
    const advice = 'It may be hung. If you disconnect its session, they are handed out again.';
    return {
      cause: `A consumer holds ${counted(stats.heldEvents, 'event')} and acknowledges none`,
      advice,
      next: toClient,
    };
  }
  const advice = `The oldest has waited ${duration(stats.oldestAge)}. Look at the consumer's own log.`;
  return { cause: 'A consumer is connected, but takes no events', advice, next: toClient };
}

export function Callout(props: { tone: Tone; title: string; text: string; children?: ComponentChildren }): VNode {
  return (
    <section class={`notice callout ${props.tone}`}>
      <div>
        <h2>{props.title}</h2>
        <p>{props.text}</p>
      </div>
      {props.children}
    </section>
  );
}

export function ForeignLock({ lock }: { lock: QueueBrowser }): VNode {
  const { queue, identity, address, createTime } = lock;
  const act: Work = async ({ call }) => {
    await api.queues.breakQueueLock({ queue }, call);
    return 'The lock was broken.';
  };
  return (
    <Callout
      tone="warn"
      title={`Locked by ${who(identity)} at ${address}, since ${moment(createTime)}`}
      text="A locked queue takes events, but hands none out."
    >
      <ConfirmButton label="Break the lock…" title={`Break the lock of ${queue}`} verb="Break the lock" act={act}>
        <p>
          It is held by {who(identity)} at {address}. The queue hands out events again, and a repair that is running
          stops. No event is changed.
        </p>
      </ConfirmButton>
    </Callout>
  );
}
