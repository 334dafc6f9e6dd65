import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { BrokenInvariant } from '../../base/assert.js';
import type { Clock } from '../../base/clock.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Steps } from '../../base/time-share.js';
import type { Engine, Work } from '../../queue/index.js';
import type { DefinedType } from '../catalog/catalog.js';
import type { Session } from '../clients/session.js';
import type { Timings } from '../monitoring/timings.js';
import type { Settings } from '../settings.js';
import type { Arrival } from './arrival.js';
import { type Author, authorOfSession } from './author.js';
import { KeyLookup, type KeyLookupParts, mayHaveKeys } from './key-lookup.js';
import { type Duplicate, Triage, type TriageParts } from './triage.js';
import type { EventIds } from './event-ids.js';
import type { RoutingBatch, RoutingParts } from './routing-batch.js';
import type { Ending, RoutingJobs } from './routing-jobs.js';
import { checkProducer, NO_PROGRESS, type Producers, type Progress } from './producers.js';
import { RawEvent, typeNamesIn } from './raw-event.js';
import { rejudged, wasRefused } from './refused-numbers.js';
import { EnvelopeEncoder } from './envelope-encoder.js';

export interface PublisherParts extends RoutingParts, KeyLookupParts, TriageParts {
  readonly engine: Engine;
  readonly routingJobs: RoutingJobs;
  readonly producers: Producers;
  readonly settings: Settings;
  readonly eventIds: EventIds;
  readonly clock: Clock;
  readonly timings: Timings;
  readonly host: { readonly publishingPaused: boolean };
}

/** Encoded `waybill.v1.Event`s that lie in one buffer: event `i` from `bounds[2i]` to `bounds[2i + 1]`. */
export interface EventBatch {
  readonly bytes: Buffer;
  readonly bounds: readonly number[];
  /** Zero: no check for duplicates. */
  readonly firstSequence: number;
  readonly allowPartial: boolean;
}

export function batchOf(events: readonly Uint8Array[]): EventBatch {
  let at = 0;
  const bounds = events.flatMap((event) => [at, (at += event.length)]);
  return { bytes: Buffer.concat(events), bounds, firstSequence: 0, allowPartial: false };
}

export interface BatchResult {
  /** An `Outcome` for each event. */
  readonly outcomes: Uint8Array;
  readonly refusals: { readonly index: number; readonly error: WaybillError }[];
  readonly firstEventId: string;
  readonly duplicates?: readonly Duplicate[];
}

/** What becomes of checked events. */
type Taker = Pick<RoutingBatch, 'due' | 'typeNamed' | 'route' | 'routeInSteps' | 'duplicate'>;

/** Jobs of one producer keep their order, or a later sequence number could make earlier ones look like duplicates. */
export function laneOf(clientId: string, producerId = ''): string {
  return `${clientId}/${producerId}`;
}

/** Publishes batches for one author and producer id, in order. */
export class Publisher {
  /**
   * The first retryable refusal or failed commit. All later events are refused with it: if one were taken, its sequence number
   * would make the retry look like a duplicate.
   */
  private blocked: WaybillError | undefined;
  private readonly author: Author;
  private readonly raw = new RawEvent();
  private readonly encoder: EnvelopeEncoder;
  private type: DefinedType | undefined;

  constructor(
    private readonly parts: PublisherParts,
    by: Session | Author,
    private readonly producerId = '',
  ) {
    checkProducer(producerId, 0);
    this.author = 'sender' in by ? by : authorOfSession(by);
    this.encoder = new EnvelopeEncoder({
      catalog: parts.catalog,
      publisher: this.author.publisher,
      identity: this.author.identity,
      idPrefix: parts.eventIds.prefix,
      maxEventBytes: () => parts.settings.eventBytes,
    });
  }

  /**
   * Routes a batch, behind the earlier ones of its producer, and resolves when what was taken is durable. Events that are refused are listed in the result;
   * it rejects if the commit fails.
   *
   * @param alongside Adds what else is to be committed with the events. It may be taken back, and run again.
   */
  publish(batch: EventBatch, alongside?: (work: Work) => void): Promise<BatchResult> {
    const { author } = this;
    const startMs = this.parts.clock.precise();
    // Keys are read ahead, beside those of earlier batches. One that this misses makes the job large work, which can wait.
    let keys = mayHaveKeys(batch.bytes) ? this.lookUp(batch) : undefined;
    const ordered = author.ordered || this.isNumbered(batch);
    // Even a batch of duplicates waits its turn: the events that it repeats may not be durable yet.
    const confirmed = this.parts.routingJobs.run({
      lane: ordered ? laneOf(author.numberedAs!, this.producerId) : undefined,
      reading: keys?.ready === false ? keys.loaded : undefined,
      sender: author.sender,
      bytes: batch.bytes.length,
      typeNames: () => typeNamesIn(batch),
      begin: (work) => {
        this.checkAuthor();
        alongside?.(work);
      },
      route: (routing) => this.route(batch, routing, () => (keys ??= this.lookUp(batch))),
      failed: this.block,
    });
    const release = (): void => keys?.release();
    confirmed.then(release, release);
    this.parts.timings.confirming(confirmed, startMs);
    return confirmed;
  }

  /** Checks and stamps each event within a decision, and passes it to `take`, which may refuse it by throwing. */
  check(batch: EventBatch, take: (arrival: Arrival) => Outcome): BatchResult {
    const taker = { due: false, typeNamed: (name: string) => this.parts.catalog.requireType(name), route: take };
    // It never yields, and has no duplicates, so the rest of a taker is not needed.
    return this.takeAll(batch, taker as Taker, NO_PROGRESS, undefined).next().value as BatchResult;
  }

  private readonly block = (error: WaybillError): void => {
    this.blocked ??= error;
  };

  private checkAuthor(): void {
    try {
      this.author.check();
    } catch (error) {
      this.block(WaybillError.from(error));
      throw error;
    }
  }

  private isNumbered({ firstSequence }: EventBatch): boolean {
    return firstSequence > 0 && this.author.numberedAs !== undefined;
  }

  private lookUp({ bytes, bounds }: EventBatch): KeyLookup {
    return new KeyLookup(this.parts, this.author.sender.group, bounds.length / 2, (raw, index) =>
      raw.read(bytes, bounds[2 * index], bounds[2 * index + 1]),
    );
  }

  private *route(batch: EventBatch, routing: RoutingBatch, keys: () => KeyLookup): Steps<Ending<BatchResult>> {
    const { producers } = this.parts;
    const { sender, numberedAs = '' } = this.author;
    const numbered = this.isNumbered(batch);
    const lastSeen = (): number => (numbered ? producers.last(numberedAs, this.producerId) : 0);
    const seen = numbered
      ? { sequence: lastSeen(), refused: producers.refused(numberedAs, this.producerId) }
      : NO_PROGRESS;
    let triage: Triage | undefined;
    const result = yield* this.takeAll(
      batch,
      routing,
      seen,
      () => (triage ??= new Triage(this.parts, routing, sender, keys)),
    );
    routing.discarded = result.refusals.length > 0 && !batch.allowPartial;
    const progress = numbered ? progressAfter(seen, batch, result) : seen;
    return {
      holds: () => lastSeen() === seen.sequence && (triage?.holds() ?? true),
      finish: (work) => {
        if (!routing.discarded) triage?.finish(work);
        if (progress.sequence !== seen.sequence || progress.refused !== seen.refused)
          producers.advance(numberedAs, this.producerId, progress, work);
        return triage && !routing.discarded ? { ...result, duplicates: triage.duplicates } : result;
      },
    };
  }

  /**
   * @param seen Tells which sequence numbers were used before.
   * @param triage Gives what takes the events that have terms. Unset: `taker` takes those too.
   */
  private *takeAll(
    batch: EventBatch,
    taker: Taker,
    seen: Progress,
    triage: (() => Triage) | undefined,
  ): Steps<BatchResult> {
    const { bytes, bounds, firstSequence } = batch;
    const { prefix } = this.parts.eventIds;
    const count = bounds.length / 2;
    const firstId = this.parts.eventIds.take(count);
    const outcomes = new Uint8Array(count).fill(Outcome.REFUSED);
    const refusals: BatchResult['refusals'] = [];
    this.type = undefined;
    this.encoder.begin(this.parts.clock.now(), count, bytes.length);
    for (let index = 0; index < count; index++) {
      if (taker.due) yield;
      try {
        if (index === 0) this.checkOpen();
        const sequence = firstSequence === 0 ? 0 : firstSequence + index;
        const raw = this.raw.read(bytes, bounds[2 * index], bounds[2 * index + 1]);
        const arrival = this.encoder.stamp(raw, this.typeOf(raw.type, taker), firstId + index, sequence);
        const resent = sequence !== 0 && sequence <= seen.sequence;
        if (resent && wasRefused(seen.refused, sequence)) throw refusedBefore(sequence);
        if (arrival.terms && triage)
          outcomes[index] = yield* triage().take(arrival, index, prefix + (firstId + index), resent);
        else if (resent) outcomes[index] = taker.duplicate(arrival);
        else outcomes[index] = taker.route(arrival) ?? (yield* taker.routeInSteps(arrival));
      } catch (cause) {
        if (cause instanceof BrokenInvariant) throw cause;
        const error = WaybillError.from(cause);
        refusals.push({ index, error });
        if (error.retryable) this.block(error);
        if (!batch.allowPartial) outcomes.fill(Outcome.REFUSED);
        if (!batch.allowPartial || this.blocked) break;
      }
    }
    this.encoder.end();
    return { outcomes, refusals, firstEventId: prefix + firstId };
  }

  private checkOpen(): void {
    if (this.blocked) throw this.blocked;
    if (!this.parts.host.publishingPaused) return;
    throw new WaybillError('PUBLISHING_PAUSED', 'Publishing is paused on this server. An administrator can resume it.');
  }

  private typeOf(name: string, taker: Taker): DefinedType {
    if (this.type?.record.name === name) return this.type;
    const { catalog } = this.parts;
    const { group } = this.author.sender;
    const type = taker.typeNamed(name);
    if (catalog.lists(group, 'canPublish', name)) return (this.type = type);
    const message = `The group ${quote(group)} may not publish ${quote(name)}. Add the type to its canPublish list.`;
    throw new WaybillError('TYPE_NOT_PERMITTED', message, { group, type: name });
  }
}

function progressAfter(seen: Progress, { firstSequence }: EventBatch, { outcomes, refusals }: BatchResult): Progress {
  const last = outcomes.findLastIndex((outcome: Outcome) => outcome !== Outcome.REFUSED);
  const from = Math.max(firstSequence, seen.sequence + 1);
  const refused: number[] = [];
  if (refusals.length > 0)
    outcomes.forEach((outcome: Outcome, index) => {
      if (outcome === Outcome.REFUSED && firstSequence + index >= from) refused.push(firstSequence + index);
    });
  const judgedAny = firstSequence + outcomes.length > from;
  return {
    sequence: last < 0 ? seen.sequence : Math.max(seen.sequence, firstSequence + last),
    refused: judgedAny ? rejudged(seen.refused, from, refused) : seen.refused,
  };
}

function refusedBefore(sequence: number): WaybillError {
  const fault = `The event with the sequence number ${sequence} was refused before, and later ones have been taken since.`;
  return new WaybillError('WRONG_STATE', `${fault} Publish it under a new number.`, { field: 'first_sequence' });
}

/** Refuses a batch that is malformed as a whole. */
export function checkBatch({ bounds, firstSequence }: EventBatch): void {
  const count = bounds.length / 2;
  if (firstSequence > 0) checkProducer('', firstSequence + Math.max(count - 1, 0));
  if (count <= LIMITS.batchEvents) return;
  const message = `A request can have at most ${LIMITS.batchEvents} events. Split it.`;
  throw new WaybillError('LIMIT_EXCEEDED', message, { limit: 'batch_events' });
}

/** Throws the refusal of a batch that is all or none, saying which event caused it. */
export function takenWhole(result: BatchResult): BatchResult {
  if (result.refusals.length === 0) return result;
  const [{ index, error }] = result.refusals;
  const place = result.outcomes.length > 1 ? `No event was taken, because of events[${index}]: ` : '';
  throw new WaybillError(
    error.reason,
    place + error.message,
    { ...error.metadata, index: String(index) },
    { cause: error.cause },
  );
}
