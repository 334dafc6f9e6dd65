import { fromBinary } from '@bufbuild/protobuf';
import { type Envelope, EnvelopeSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { Feature } from '../../base/feature-set.js';
import { IDEMPOTENCY_KEYS, SCHEDULE } from '../../base/features.js';
import type { Subject } from '../../filter/subject.js';
import type { Body } from '../../queue/index.js';
import { PayloadView } from '../../schema/payload-view.js';
import type { DefinedType } from '../catalog/catalog.js';
import { RawEvent } from './raw-event.js';

/** What an envelope says about whether and when to route its event. Links and repairs carry it without acting on it. */
export interface Terms {
  /** Its `deliver_time`, in milliseconds since 1970. Zero: it has none. */
  readonly deliverMs: number;
  /** Whether that was still ahead when it was received. */
  readonly early: boolean;
  /** Whether it has an idempotency key. */
  readonly keyed: boolean;
}

/** A feature whose format a store needs for an event with these terms. The two have the same. */
export function featureOf({ keyed }: Terms): Feature {
  return keyed ? IDEMPOTENCY_KEYS : SCHEDULE;
}

/** A checked event on its way into queues. Its payload can be read only until the next event of its type is scanned. */
export class Arrival implements Subject {
  private decoded: Envelope | undefined = undefined;

  /**
   * @param destination The addressee of a delivered event. Empty for a published one.
   * @param terms Unset for most events, which have none.
   */
  constructor(
    readonly type: DefinedType,
    readonly body: Body,
    readonly payload: PayloadView,
    readonly publisher: string,
    readonly destination: string,
    readonly terms: Terms | undefined,
  ) {}

  /** The encoded `waybill.v1.Event`. Ask before its commit, after which the bytes may be only on disk. */
  get bytes(): Buffer {
    const { bytes, start, size } = this.body;
    return bytes!.subarray(start, start + size);
  }

  /** The same event, readable for as long as it is needed. */
  detached(): Arrival {
    return new Arrival(this.type, this.body, detachedView(this.payload), this.publisher, this.destination, this.terms);
  }

  envelope(): Envelope {
    return (this.decoded ??= envelopeOf(new RawEvent().read(this.bytes)));
  }
}

export function envelopeOf(raw: RawEvent): Envelope {
  return fromBinary(EnvelopeSchema, raw.bytes.subarray(raw.envelopeStart, raw.envelopeEnd));
}

/** A copy that later scans of its schema leave alone. */
export function detachedView(view: PayloadView): PayloadView {
  const own = { starts: view.starts.slice(), ends: view.ends.slice(), texts: view.texts.slice() };
  return Object.assign(new PayloadView(0), view, own);
}
