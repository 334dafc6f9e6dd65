import type { Taken } from '../../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { messageOf, quote, WaybillError } from '../../base/errors.js';
import { OPEN_ENVELOPE } from '../../base/features.js';
import { LIMITS } from '../../base/limits.js';
import { atMostEachMinute } from '../../base/log-throttle.js';
import type { Broker } from '../../broker/broker.js';
import type { Destination } from '../../broker/clients/destination.js';
import { Receiver } from '../../broker/consume/receiver.js';
import { acknowledge } from '../../broker/consume/settlement.js';
import { type Batch, type Entry, Holder, type Work } from '../../queue/index.js';
import { Backoff } from '../../transport/backoff.js';
import { encodeEvents } from '../link/events-codec.js';
import type { OutboundStream } from '../link/link.js';
import { misread } from '../link/misread.js';
import type { Peer } from '../link/peer.js';
import { withFirstEnvelope } from './envelope-layout.js';

/** Batches that may be on their way at once, so that the link never waits for the peer's disk. */
const WINDOW = 8;
const BATCH_EVENTS = Math.floor(LIMITS.heldEvents / (WINDOW + 2));

/** One run along the queue from its oldest event, on one stream. It ends at the first event that the peer does not take. */
interface Round {
  readonly number: number;
  readonly peer: Peer;
  readonly stream: OutboundStream;
  readonly holder: Holder;
  readonly receiver: Receiver;
  inFlight: number;
  /** It opens once the peer takes a batch, so that a peer that is full is not sent a whole window in vain. */
  window: number;
}

export interface ForwarderParts {
  readonly destination: Destination;
  readonly refused: Destination;
  /** Whom to send to now, if anyone. */
  choosePeer(): Peer | undefined;
  /** Events have left the queue. */
  onProgress(): void;
}

/**
 * Sends a forwarding queue to a peer, in order. An event leaves the queue only when the peer has confirmed it, and is
 * sent again until then. The peer tells a repeat by its receipt number.
 */
export class Forwarder {
  /** Why the peer takes no events for now. */
  obstacle = '';
  private round: Round | undefined;
  private rounds = 0;
  /** While it is set, no round starts. */
  private resting: { cancel?: () => void } | undefined;
  private lastCommit: Promise<unknown> = Promise.resolve();
  private wantedRevision: EventType | undefined;
  private readonly mayLog: (code: string) => boolean;
  private readonly backoff: Backoff;

  constructor(
    private readonly broker: Broker,
    private readonly parts: ForwarderParts,
  ) {
    this.mayLog = atMostEachMinute(broker.clock);
    this.backoff = new Backoff(broker, 10, 1000);
  }

  /** Carries on, with whichever peer is the one to send to. Call it whenever that may have changed. */
  steer(): void {
    const { round } = this;
    const peer = this.parts.choosePeer();
    if (round && round.peer === peer && round.stream === peer.link.stream) return this.pull(round);
    if (round) {
      round.receiver.cancel();
      // Answers that can still come are worth waiting for: another peer would take those events a second time.
      if (round.inFlight === 0 || round.stream !== round.peer.link.stream) this.rest(0);
    } else if (peer?.link.stream && !this.resting) {
      const holder = new Holder(0);
      const receiver = new Receiver(this.parts.destination, holder);
      this.round = { number: ++this.rounds, peer, stream: peer.link.stream, holder, receiver, inFlight: 0, window: 1 };
      this.pull(this.round);
    }
  }

  close(): void {
    this.resting?.cancel?.();
    this.endRound();
    this.resting = {};
  }

  private pull(round: Round): void {
    if (round.inFlight >= round.window) return;
    if (this.parts.destination.queue.length === 0) this.obstacle = '';
    round.receiver.request(
      BATCH_EVENTS,
      (batch) => this.send(round, batch),
      (error) => this.stumble(round, messageOf(error)),
    );
  }

  private send(round: Round, batch: Batch): void {
    const [oldest] = round.holder.held;
    const header = { round: round.number, settled: oldest.receipt, revision: this.wantedRevision };
    const { entries } = batch;
    this.wantedRevision = undefined;
    round.inFlight++;
    this.broker.timings.handedOut(this.parts.destination, batch, entries.length);
    // An event never arrives before its type.
    round.stream.sync!.flush();
    const adapt = round.stream.features.includes(OPEN_ENVELOPE.name) ? undefined : withFirstEnvelope;
    round.stream.send(encodeEvents(header, batch, adapt), (response) => {
      if (response.case !== 'taken') throw new WaybillError('INTERNAL', 'The peer answered events out of turn.');
      if (this.round === round) this.answered(round, entries, response.value);
    });
    this.steer();
  }

  private answered(round: Round, entries: Entry[], taken: Taken): void {
    round.inFlight--;
    if (taken.count > 0) {
      this.backoff.reset();
      this.removeTaken(round, entries.slice(0, taken.count), taken);
    }
    if (taken.count >= entries.length) {
      this.obstacle = '';
      round.window = WINDOW;
      return this.steer();
    }
    if (taken.obstacle) return this.stumble(round, taken.obstacle);
    try {
      if (taken.unknownType) this.wantedRevision = this.revisionFor(round, taken);
      this.rest(0);
    } catch (error) {
      this.stumble(round, messageOf(error));
    }
  }

  private revisionFor({ peer, stream }: Round, { unknownType, unknownRevision }: Taken): EventType {
    const { type } = this.broker.catalog.revision(unknownRevision, unknownType);
    const feature = this.broker.features.lackedBy(stream.features, EventTypeSchema, type);
    if (!feature) return type;
    throw misread('INCOMPATIBLE_CHANGE', `A past revision of ${quote(unknownType)}`, feature, peer);
  }

  private removeTaken(round: Round, entries: Entry[], { refusals }: Taken): void {
    const { broker } = this;
    const { holder } = round;
    const { destination, refused } = this.parts;
    const details = new Map(refusals.map(({ receipt, detail }) => [Number(receipt), detail]));
    const decide = (work: Work): void => {
      if (destination.queue.dropped) return;
      const confirmed: Entry[] = [];
      // An operator may have deleted some meanwhile.
      for (const entry of entries.filter((each) => each.isLeasedTo(holder))) {
        const detail = details.size > 0 ? details.get(entry.receipt) : undefined;
        if (detail === undefined) confirmed.push(entry);
        else broker.deadLetters.stage(destination, [entry], DeadLetterReason.REJECTED, detail, work, holder, refused);
      }
      acknowledge(broker.flow, destination, confirmed, holder, work);
    };
    this.lastCommit = broker.engine.transact(decide).then(
      () => this.parts.onProgress(),
      (error) => this.stumble(round, messageOf(error)),
    );
    if (refusals.length === 0) return;
    const text = `The ${round.peer.title} refused an event, which is kept in ${quote(refused.name)}: ${refusals[0].detail}`;
    this.warn('FORWARD_REFUSED', text);
  }

  private stumble(round: Round, obstacle: string): void {
    if (this.round !== round) return;
    if (obstacle !== this.obstacle) this.warn('LINK_WAITING', `Events for the ${round.peer.title} wait: ${obstacle}`);
    this.obstacle = obstacle;
    this.rest(this.backoff.nextMs());
  }

  /** A slow consumer at the peer stops and starts the link many times a second. */
  private warn(code: string, text: string): void {
    if (this.mayLog(code)) this.broker.log.warning(code, text);
  }

  /** The next round waits for this one's removals, so that it starts at an event that is truly the oldest. */
  private rest(delayMs: number): void {
    this.endRound();
    const resting: NonNullable<Forwarder['resting']> = (this.resting = {});
    const wake = (): void =>
      void this.lastCommit.then(() => {
        if (this.resting !== resting) return;
        this.resting = undefined;
        this.steer();
      });
    if (delayMs > 0) resting.cancel = this.broker.clock.after(delayMs, wake);
    else wake();
  }

  private endRound(): void {
    if (!this.round) return;
    this.round.receiver.cancel();
    this.parts.destination.queue.leases.end(this.round.holder, false);
    this.round = undefined;
  }
}
