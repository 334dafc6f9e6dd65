import { create, toBinary } from '@bufbuild/protobuf';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { EventService, ReceiveRequestSchema } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { type EventBatch, readEvents } from './event-reader.js';
import type { Publisher } from './publisher.js';
import type { ReceivedEvent } from './received-event.js';
import type { Schemas } from './schemas.js';
import type { Session } from './session.js';
import { Settler } from './settler.js';

export interface ReceiveOptions {
  /** The most events to take, up to 10,000. Default: one. */
  readonly max?: number;
  /** How long to wait for the first, up to 5 minutes. Default: not at all. */
  readonly waitMs?: number;
}

/** The receiving side of a client: it ties each event to the session that it came under. */
export class Inbox {
  /** That of the present session. */
  settler: Settler;

  constructor(
    readonly session: Session,
    readonly schemas: Schemas,
    private readonly publisher: Publisher,
  ) {
    this.settler = new Settler(session);
    session.on('state', (state) => {
      if (state === 'connected') this.settler = new Settler(session);
      else this.settler.end(session.failure());
    });
  }

  read(bytes: Buffer, settler: Settler): EventBatch {
    const { buffer, byteOffset } = bytes;
    const batch = readEvents({ bytes, buffer, byteOffset, settler, publisher: this.publisher }, this.schemas);
    if (batch.ordering) settler.ordering = batch.ordering;
    return batch;
  }

  async receive({ max = 1, waitMs = 0 }: ReceiveOptions): Promise<ReceivedEvent[]> {
    checkRange('max', max, 1, LIMITS.batchEvents);
    checkRange('waitMs', waitMs, 0, LIMITS.waitMs);
    await this.session.connected();
    const { settler } = this;
    const request = create(ReceiveRequestSchema, {
      session: settler.token,
      maxEvents: max,
      wait: durationFromMs(waitMs),
    });
    try {
      const { events, unknown } = this.read(await this.call(toBinary(ReceiveRequestSchema, request)), settler);
      await this.schemas.load(unknown);
      return events;
    } catch (thrown) {
      const error = WaybillError.from(thrown);
      if (error.retryable) this.session.replace(settler.token, error);
      throw error;
    }
  }

  private call(request: Uint8Array): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const stream = this.session.channel.open(EventService.method.receive, { onMessage: resolve, onEnd: reject });
      stream.write(request);
      stream.end();
    });
  }
}

export function checkRange(field: string, value: number, min: number, max: number): void {
  if (Number.isInteger(value) && value >= min && value <= max) return;
  const message = `${field} must be a whole number from ${min} to ${max}, but is ${value}.`;
  throw new WaybillError('INVALID_ARGUMENT', message, { field });
}
