import { fromBinary } from '@bufbuild/protobuf';
import {
  DuplicateSchema,
  type Outcome,
  type Refusal,
  RefusalSchema,
} from '../../gen/ts/waybill/v1/event_service_pb.js';
import { WaybillError } from '../base/errors.js';
import type { Feature } from '../base/feature-set.js';
import { errorOfReason } from '../transport/status.js';
import { LENGTH, tag, VARINT, WireReader, WireWriter } from '../base/wire.js';
import type { EventEncoder } from './outgoing-event.js';

/** What became of an event that the Broker confirmed. */
export interface Published {
  /**
   * `queued`: it is in at least one queue. `unclaimed`: nobody subscribes to it, or its destination does not exist.
   * `duplicate`: the Broker had it already, as after a resend. `dropped`: its destination may not receive its type.
   * `scheduled`: it waits for its delivery time.
   */
  readonly outcome: 'queued' | 'unclaimed' | 'duplicate' | 'dropped' | 'scheduled';
  /** For a duplicate, that of the event which has its idempotency key, and empty if there is none. */
  readonly eventId: string;
}

const OUTCOME_NAMES = [undefined, 'queued', 'unclaimed', 'duplicate', 'dropped', undefined, 'scheduled'] as const;
const [FIRST_SEQUENCE, ALLOW_PARTIAL] = [6, 8];

export interface Result {
  readonly outcomes: Outcome[];
  readonly refusals: Refusal[];
  firstEventId: string;
  /** The ids of earlier events, by the places of their duplicates. */
  originals?: Map<number, string>;
}

/** Reads a PublishStreamResponse. */
export function readResult(response: Buffer): Result {
  const result: Result = { outcomes: [], refusals: [], firstEventId: '' };
  for (const outer = new WireReader(response); outer.more;) {
    const outerTag = outer.varint();
    if (outerTag !== tag(1, LENGTH)) outer.skip(outerTag);
    else readResultFields(outer.nested(), result);
  }
  return result;
}

function readResultFields(reader: WireReader, result: Result): void {
  while (reader.more) {
    const field = reader.varint();
    if (field === tag(1, LENGTH)) for (const list = reader.nested(); list.more;) result.outcomes.push(list.varint());
    else if (field === tag(1, VARINT)) result.outcomes.push(reader.varint());
    else if (field === tag(2, LENGTH)) result.refusals.push(fromBinary(RefusalSchema, reader.slice()));
    else if (field === tag(3, LENGTH)) result.firstEventId = reader.string();
    else if (field === tag(4, LENGTH)) {
      const { index, eventId } = fromBinary(DuplicateSchema, reader.slice());
      (result.originals ??= new Map()).set(index, eventId);
    } else reader.skip(field);
  }
}

/** One PublishStreamRequest, and the callers that wait for its events. It holds only those that have had no answer. */
export class PublishBatch {
  /** The features that its events use. */
  readonly needed: Feature[] = [];
  private writer: WireWriter;
  private readonly resolvers: ((published: Published) => void)[] = [];
  private readonly rejecters: ((error: WaybillError) => void)[] = [];

  constructor(
    public firstSequence: number,
    private readonly atomic: boolean,
    capacity: number,
  ) {
    this.writer = this.begin(capacity);
  }

  get count(): number {
    return this.resolvers.length;
  }

  get size(): number {
    return this.writer.at;
  }

  get request(): Buffer {
    return this.writer.finish();
  }

  get divisible(): boolean {
    return !this.atomic && this.count > 1;
  }

  /** Moves the first half of its events to a batch of their own. */
  splitOff(): PublishBatch {
    const count = this.count >> 1;
    const first = new PublishBatch(this.firstSequence, false, 0);
    const { request } = this;
    first.writer = new WireWriter(this.size >> 1).raw(request, 0, endOfEvents(request, count));
    first.needed.push(...this.needed);
    first.resolvers.push(...this.resolvers.slice(0, count));
    first.rejecters.push(...this.rejecters.slice(0, count));
    this.drop(count);
    return first;
  }

  add(event: EventEncoder): Promise<Published> {
    event.writeTo(this.writer);
    for (const feature of event.needed) if (!this.needed.includes(feature)) this.needed.push(feature);
    return new Promise(this.enlist);
  }

  /** Answers the callers. Returns the refusal if some events are left to be sent again. */
  confirm({ outcomes, refusals, firstEventId, originals }: Result): WaybillError | undefined {
    const errors = new Map(refusals.map((r) => [r.index, errorOfReason(r.reason, r.message, r.metadata)]));
    const passing = refusals.find((refusal) => refusal.retryable);
    if (this.atomic && passing) return errors.get(passing.index);
    if (this.atomic && refusals.length > 0) {
      const { reason, message, metadata, index } = refusals[0];
      this.fail(errorOfReason(reason, message, { ...metadata, index: String(index) }));
    }
    const prefix = firstEventId.replace(/\d+$/, '');
    const first = Number(firstEventId.slice(prefix.length));
    const answered = passing?.index ?? this.count;
    for (let i = 0; i < answered; i++) {
      const outcome = OUTCOME_NAMES[outcomes[i] as number];
      if (!outcome) this.rejecters[i](errors.get(i) ?? new WaybillError('INTERNAL', 'The server gave no outcome.'));
      else
        this.resolvers[i]({
          outcome,
          eventId: outcome === 'duplicate' ? (originals?.get(i) ?? '') : prefix + (first + i),
        });
    }
    this.drop(answered);
    return passing && errors.get(passing.index);
  }

  fail(error: WaybillError): void {
    for (const reject of this.rejecters) reject(error);
    this.drop(this.count);
  }

  private begin(capacity: number): WireWriter {
    return new WireWriter(capacity)
      .number(FIRST_SEQUENCE, this.firstSequence)
      .number(ALLOW_PARTIAL, this.atomic ? 0 : 1);
  }

  /** Forgets the first events, so that a resend neither repeats them nor gives a refused one a second chance. */
  private drop(count: number): void {
    this.resolvers.splice(0, count);
    this.rejecters.splice(0, count);
    if (this.count === 0) return;
    const old = this.request;
    this.firstSequence += count;
    if (count > 0) this.writer = this.begin(old.length).raw(old, endOfEvents(old, count));
  }

  /** One executor for all the batch's promises, to save a closure an event. */
  private readonly enlist = (resolve: (published: Published) => void, reject: (error: WaybillError) => void): void => {
    this.resolvers.push(resolve);
    this.rejecters.push(reject);
  };
}

/** Where the first events of a request end. */
function endOfEvents(request: Buffer, count: number): number {
  const reader = new WireReader(request);
  for (let left = count; left > 0;) {
    const field = reader.varint();
    reader.skip(field);
    if ((field & 7) === LENGTH) left--;
  }
  return reader.at;
}
