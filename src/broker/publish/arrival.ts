import { fromBinary } from '@bufbuild/protobuf';
import { type Envelope, EnvelopeSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { Subject } from '../../filter/subject.js';
import type { Body } from '../../queue/index.js';
import { PayloadView } from '../../schema/payload-view.js';
import type { DefinedType } from '../catalog/catalog.js';
import { RawEvent } from './raw-event.js';

/** A checked event on its way into queues. Its payload can be read only until the next event of its type is scanned. */
export class Arrival implements Subject {
  private decoded: Envelope | undefined = undefined;

  /** @param destination The addressee of a delivered event. Empty for a published one. */
  constructor(
    readonly type: DefinedType,
    readonly body: Body,
    readonly payload: PayloadView,
    readonly publisher: string,
    readonly destination: string,
  ) {}

  /** The encoded `waybill.v1.Event`. Ask before its commit, after which the bytes may be only on disk. */
  get bytes(): Buffer {
    const { bytes, start, size } = this.body;
    return bytes!.subarray(start, start + size);
  }

  /** The same event with a view of its own, which other scans leave alone. */
  detached(): Arrival {
    const { starts, ends, texts } = this.payload;
    const own = { starts: starts.slice(), ends: ends.slice(), texts: texts.slice() };
    const payload = Object.assign(new PayloadView(0), this.payload, own);
    return new Arrival(this.type, this.body, payload, this.publisher, this.destination);
  }

  envelope(): Envelope {
    return (this.decoded ??= envelopeOf(new RawEvent().read(this.bytes)));
  }
}

export function envelopeOf(raw: RawEvent): Envelope {
  return fromBinary(EnvelopeSchema, raw.bytes.subarray(raw.envelopeStart, raw.envelopeEnd));
}
