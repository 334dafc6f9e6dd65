import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { TraceKind } from '../../../gen/ts/waybill/v1/trace_pb.js';
import type { Clock } from '../../base/clock.js';
import { LIMITS } from '../../base/limits.js';
import type { Batch, Entry, Intake, Work } from '../../queue/index.js';
import { isSystemTypeName } from '../../schema/type-names.js';
import type { Actor, BrowserListener, Listeners, Touch, TouchedEvent } from '../browsers/listener.js';
import { LiveClient } from '../clients/clients.js';
import type { Destination, Origin } from '../clients/destination.js';
import type { Queues } from '../clients/queues.js';
import type { Arrival } from '../publish/arrival.js';
import type { RemoteClients } from '../publish/router.js';
import type { Departure, Flow, FlowListener, Placement, Sender } from './flow.js';
import type { RingBuffer } from './ring-buffer.js';
import { type RemoteBroker, type Scene, type Step, tracedEvent, type TracedEvent, tracedTouch } from './step.js';

export interface LinkNames {
  /** Names the Broker behind a forwarding queue, or behind the origin of an event. */
  peerOf(link: Destination | Origin): RemoteBroker | undefined;
}

export interface TracerParts {
  readonly browsers: { readonly listeners: Listeners };
  readonly clock: Clock;
  readonly flow: Flow;
  readonly queues: Queues;
  readonly federation: Pick<RemoteClients, 'localId'> & LinkNames;
}

const TOUCHES: Record<Touch, TraceKind> = {
  peek: TraceKind.PEEK,
  insert: TraceKind.INSERT,
  replace: TraceKind.REPLACE,
  delete: TraceKind.DELETE,
};

/** Turns what happens to events into steps. It listens to the Broker only while they are in demand, and a while after. */
export class Tracer implements FlowListener, BrowserListener {
  private demands = 0;
  /** Handing out is recorded only for monitors that ask for it, and until this monotonic time after the last. */
  private handOutDemands = 0;
  private handOutsUntil = 0;
  private stopListening: (() => void)[] = [];
  private cancelLinger = (): void => {};

  constructor(
    private readonly parts: TracerParts,
    private readonly buffer: RingBuffer<Step>,
  ) {}

  get recording(): boolean {
    return this.stopListening.length > 0;
  }

  /** Records until a while after the returned function is called, once. */
  demand(handOuts = false): () => void {
    const { browsers, clock, flow } = this.parts;
    this.demands++;
    if (handOuts) this.handOutDemands++;
    this.cancelLinger();
    if (!this.recording) this.stopListening = [flow.listen(this), browsers.listeners.add(this)];
    return () => {
      if (handOuts && --this.handOutDemands === 0) this.handOutsUntil = clock.monotonic() + LIMITS.traceLingerMs;
      if (--this.demands === 0) this.cancelLinger = clock.after(LIMITS.traceLingerMs, () => this.stop());
    };
  }

  stop(): void {
    this.cancelLinger();
    if (this.recording) this.buffer.interrupt();
    for (const stop of this.stopListening.splice(0)) stop();
  }

  routed(arrival: Arrival, sender: Sender, outcome: Outcome, placements: readonly Placement[], work: Intake): void {
    const event = tracedEvent(arrival.bytes);
    const { clientId, origin } = sender;
    const scene = origin ? { peer: this.parts.federation.peerOf(origin) } : { clientId };
    work.onCommit(() => {
      if (outcome === Outcome.DUPLICATE) return this.record(TraceKind.DUPLICATE, event, scene);
      if (outcome === Outcome.SCHEDULED) return this.record(TraceKind.SCHEDULE, event, scene);
      this.record(origin ? TraceKind.PUBLISH_REMOTE : TraceKind.PUBLISH, event, scene);
      if (outcome === Outcome.UNCLAIMED) this.record(TraceKind.UNCLAIMED, event, scene);
      if (outcome === Outcome.DROPPED)
        this.record(TraceKind.DROP, event, { clientId: this.parts.federation.localId(event.destination) });
      for (const { destination, entry } of placements) {
        const kind = this.forwards(destination) ? TraceKind.ENQUEUE_REMOTE : TraceKind.ENQUEUE;
        // What is left is the event log's copy, which is no step on the event's way.
        if (kind === TraceKind.ENQUEUE_REMOTE || destination instanceof LiveClient)
          this.record(kind, event, this.sceneIn(destination), entry.receipt);
      }
    });
  }

  cancelled(events: readonly Buffer[], work: Work): void {
    const traced = events.map(tracedEvent);
    work.onCommit(() => traced.forEach((event) => this.record(TraceKind.CANCEL, event, {})));
  }

  missing(work: Intake): void {
    work.onCommit(() => this.buffer.interrupt());
  }

  handedOut(source: Destination, batch: Batch, count: number): void {
    if (this.handOutDemands === 0 && this.parts.clock.monotonic() >= this.handOutsUntil) return;
    const scene = { ...this.sceneIn(source), sessionId: holderOf(batch.entries) };
    for (let index = 0; index < count; index++)
      this.record(TraceKind.HAND_OUT, tracedEvent(batch.event(index)), scene, batch.entries[index].receipt);
  }

  leaving(source: Destination, entries: readonly Entry[], departure: Departure, work: Work): void {
    const kinds = kindsOf(departure, this.forwards(source));
    const fate =
      departure.kind === 'discarded' ? { reason: departure.reason, targetQueue: departure.target?.name } : {};
    const scene = { ...this.sceneIn(source), ...fate, sessionId: source instanceof LiveClient ? holderOf(entries) : 0 };
    const events: TracedEvent[] = [];
    // The commit may delete the only copy of these events, so it waits. One at a time, since they may be large.
    const read = async (): Promise<void> => {
      for (const entry of entries) events.push(tracedEvent(await source.queue.read(entry)));
    };
    work.waitFor(read().catch(() => {}));
    work.onCommit(() => {
      events.forEach((event, index) => {
        for (const kind of kinds) this.record(kind, event, scene, entries[index].receipt);
      });
      if (events.length < entries.length) this.buffer.interrupt();
    });
  }

  touched(touch: Touch, destination: Destination, by: Actor | undefined, events: readonly TouchedEvent[]): void {
    const { caller, session } = by ?? {};
    const actor = { actor: caller?.connection.identity, actorClientId: session?.client.id, sessionId: session?.id };
    const scene = { ...this.sceneIn(destination), ...actor };
    for (const event of events) this.record(TOUCHES[touch], tracedTouch(event), scene, event.receipt);
  }

  /** The Broker's own events leave no traces, or each trace would cause another. */
  private record(kind: TraceKind, event: TracedEvent, scene: Scene, receipt = 0): void {
    if (!isSystemTypeName(event.type))
      this.buffer.append({ kind, timeMs: this.parts.clock.now(), event, scene, receipt });
  }

  private sceneIn(destination: Destination): Scene {
    const queue = destination.name;
    return destination instanceof LiveClient
      ? { clientId: queue, queue }
      : { queue, peer: this.parts.federation.peerOf(destination) };
  }

  private forwards(destination: Destination): boolean {
    return (
      !(destination instanceof LiveClient) && this.parts.queues.ownerOf(destination)?.kind === QueueKind.FORWARDING
    );
  }
}

function kindsOf(departure: Departure, forwards: boolean): TraceKind[] {
  if (departure.kind === 'acknowledged') return [forwards ? TraceKind.RECEIVE_REMOTE : TraceKind.RECEIVE];
  const kinds: TraceKind[] = [];
  if (departure.reason === DeadLetterReason.EXPIRED) kinds.push(TraceKind.EXPIRE);
  if (departure.reason === DeadLetterReason.REJECTED && forwards) kinds.push(TraceKind.REMOTE_DROP);
  if (departure.target) kinds.push(TraceKind.DEAD_LETTER);
  else if (departure.reason === DeadLetterReason.NOT_PERMITTED) kinds.push(TraceKind.DROP);
  return kinds;
}

/** The session that holds all of some entries. Zero if there is none. */
function holderOf(entries: readonly Entry[]): number {
  const holder = entries.at(0)?.holder;
  return holder && entries.every((entry) => entry.holder === holder) ? holder.id : 0;
}
