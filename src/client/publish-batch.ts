import { fromBinary } from '@bufbuild/protobuf';
import { Outcome, type Refusal, RefusalSchema } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { WaybillError } from '../errors.js';
import { errorOfReason } from '../transport/status.js';
import { LENGTH, tag, VARINT, WireReader, WireWriter } from '../wire.js';
import type { EventEncoder } from './outgoing-event.js';

/** What became of an event that the Broker confirmed. */
export interface Published {
  /**
   * `queued`: it is in at least one queue. `unclaimed`: nobody subscribes to it, or its destination does not exist.
   * `duplicate`: the Broker had it already, as after a resend. `dropped`: its destination may not receive its type.
   */
  readonly outcome: 'queued' | 'unclaimed' | 'duplicate' | 'dropped';
  /** Empty for a duplicate. */
  readonly eventId: string;
}

const OUTCOME_NAMES = [undefined, 'queued', 'unclaimed', 'duplicate', 'dropped'] as const;
const [FIRST_SEQUENCE, ALLOW_PARTIAL] = [6, 8];

export interface Result {
  readonly outcomes: Outcome[];
  readonly refusals: Refusal[];
  firstEventId: string;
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
    else reader.skip(field);
  }
}

/** One PublishStreamRequest, kept until it is confirmed, and the callers that wait for its events. */
export class PublishBatch {
  private readonly writer: WireWriter;
  private readonly resolvers: ((published: Published) => void)[] = [];
  private readonly rejecters: ((error: WaybillError) => void)[] = [];
  /** Events before this one have had their answer. If the batch is sent again, they come back as duplicates. */
  private answered = 0;

  constructor(
    readonly firstSequence: number,
    private readonly atomic: boolean,
    capacity: number,
  ) {
    this.writer = new WireWriter(capacity).number(FIRST_SEQUENCE, firstSequence).number(ALLOW_PARTIAL, atomic ? 0 : 1);
  }

  get count(): number {
    return this.resolvers.length;
  }

  get finished(): boolean {
    return this.answered === this.count;
  }

  get size(): number {
    return this.writer.at;
  }

  get request(): Buffer {
    return this.writer.finish();
  }

  add(event: EventEncoder): Promise<Published> {
    event.writeTo(this.writer);
    return new Promise(this.enlist);
  }

  /** Answers the callers. Returns the refusal if some events are left to be sent again. */
  confirm({ outcomes, refusals, firstEventId }: Result): WaybillError | undefined {
    const errors = new Map(refusals.map((r) => [r.index, errorOfReason(r.reason, r.message, r.metadata)]));
    const passing = refusals.find((refusal) => refusal.retryable);
    if (this.atomic && refusals.length > 0) {
      const { reason, message, metadata, index } = refusals[0];
      const error = errorOfReason(reason, message, { ...metadata, index: String(index) });
      if (passing) return error;
      this.fail(error);
    }
    const prefix = firstEventId.replace(/\d+$/, '');
    const first = Number(firstEventId.slice(prefix.length));
    for (const end = passing?.index ?? this.count; this.answered < end; this.answered++) {
      const i = this.answered;
      const outcome = OUTCOME_NAMES[outcomes[i] as number];
      if (!outcome) this.rejecters[i](errors.get(i) ?? new WaybillError('INTERNAL', 'The server gave no outcome.'));
      else this.resolvers[i]({ outcome, eventId: outcomes[i] === Outcome.DUPLICATE ? '' : prefix + (first + i) });
    }
    return passing && errors.get(passing.index);
  }

  fail(error: WaybillError): void {
    while (this.answered < this.count) this.rejecters[this.answered++](error);
  }

  /** One executor for all the batch's promises, to save a closure an event. */
  private readonly enlist = (resolve: (published: Published) => void, reject: (error: WaybillError) => void): void => {
    this.resolvers.push(resolve);
    this.rejecters.push(reject);
  };
}
