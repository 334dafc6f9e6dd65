import { WaybillError } from '../base/errors.js';
import { KiB, LIMITS } from '../base/limits.js';
import { Outbox } from './outbox.js';
import { type Body, type EnvelopeOptions, EventEncoder } from './outgoing-event.js';
import { PublishBatch, type Published } from './publish-batch.js';
import type { Schemas } from './schemas.js';
import type { Session } from './session.js';
import { Spans } from './spans.js';

export interface PublisherOptions {
  /**
   * Give one only to number events yourself, so that duplicates are also caught across runs of your program. The first
   * event must then have a `sequence`. Default: a made-up id, under which the SDK numbers them.
   */
  readonly producerId?: string;
  /** How long to resend through a lost connection, a full store or a pause. Then all unconfirmed events fail. */
  readonly retryForMs?: number;
}

export interface PublishOptions extends EnvelopeOptions {
  /** The event's own number, which needs a `producerId`. Events without one count on from it. */
  readonly sequence?: number;
}

interface NamedEvent {
  readonly type: string;
  readonly body: Body;
  readonly envelope?: EnvelopeOptions;
}

// A batch is cut well below a caller's usual window, so that the caller, the server and the disk each have one to work on.
const BATCH_EVENTS = 500;
const BATCH_BYTES = 256 * KiB;
/** With this many batches on their way, one that is not full waits for a confirmation, and grows meanwhile. */
const BATCHES_IN_FLIGHT = 4;
/** What a request needs beside its events. */
const REQUEST_MARGIN = 4 * KiB;

/** Gathers the events of one turn of the event loop into a batch. No timer is involved, so a lone event leaves at once. */
export class Publisher {
  private readonly encoder: EventEncoder;
  private readonly outbox: Outbox;
  private readonly spans: Spans | undefined;
  private readonly ownsNumbers: boolean;
  private nextSequence: number;
  private open?: PublishBatch;
  private lastSize = 0;
  private scheduled = false;
  private closed = false;
  private readonly waiters = new Set<{ holds(): boolean; resolve(): void }>();

  constructor(
    private readonly session: Session,
    schemas: Schemas,
    { producerId, retryForMs }: PublisherOptions,
  ) {
    this.encoder = new EventEncoder(schemas, session.channel.features);
    this.spans = Spans.of(session);
    this.ownsNumbers = producerId === undefined;
    this.nextSequence = this.ownsNumbers ? 1 : 0;
    const patienceMs = retryForMs ?? LIMITS.sdkRetryMs;
    this.outbox = new Outbox(session, producerId ?? session.channel.environment.random.uuid(), patienceMs, (failure) =>
      this.shrunk(failure),
    );
  }

  publish(type: string, body: Body, options?: PublishOptions): Promise<Published> {
    if (!this.spans) return this.add(type, body, options);
    return this.spans.send(type, options, (traced) => this.add(type, body, traced));
  }

  publishAll(events: readonly NamedEvent[], firstSequence?: number): Promise<Published[]> {
    if (!this.spans) return this.addAll(events, firstSequence);
    return this.spans.sendAll(events, (traced) => this.addAll(traced, firstSequence));
  }

  private add(type: string, body: Body, options?: PublishOptions): Promise<Published> {
    const { encoder } = this;
    let sequence: number;
    try {
      sequence = this.numberFor(options?.sequence, 1);
      encoder.prepare(type, body, options);
      this.session.require(encoder.needed);
      this.admit(encoder.size);
    } catch (error) {
      return Promise.reject(error);
    }
    if (this.open && (sequence !== this.nextSequence || this.open.size + encoder.size > BATCH_BYTES)) this.seal();
    const batch = (this.open ??= new PublishBatch(sequence, false, Math.max(this.lastSize, encoder.size) + 64));
    this.nextSequence = sequence + 1;
    const published = batch.add(encoder);
    if (batch.count === BATCH_EVENTS) this.seal();
    else this.schedule();
    return published;
  }

  private async addAll(events: readonly NamedEvent[], firstSequence?: number): Promise<Published[]> {
    if (events.length === 0) return [];
    if (events.length > LIMITS.batchEvents) {
      throw new WaybillError('LIMIT_EXCEEDED', `At most ${LIMITS.batchEvents} events can be published as one.`);
    }
    const batch = new PublishBatch(this.numberFor(firstSequence, events.length), true, KiB);
    const published = events.map(({ type, body, envelope }) => {
      this.encoder.prepare(type, body, envelope);
      this.session.require(this.encoder.needed);
      this.admit(batch.size + this.encoder.size);
      return batch.add(this.encoder);
    });
    this.seal();
    this.nextSequence = batch.firstSequence + batch.count;
    this.outbox.send(batch);
    return Promise.all(published);
  }

  room(): Promise<void> {
    return this.until(() => this.bytes < LIMITS.unconfirmedBytes);
  }

  flush(): Promise<void> {
    const last = this.open ?? this.outbox.newest;
    return this.until(() => !last?.count);
  }

  /** Refuses further events. The end of the session would fail them, although the Broker may have queued them. */
  close(): void {
    this.closed = true;
  }

  /** Ends its stream, once it is closed and flushed. */
  end(): Promise<void> {
    return this.outbox.end();
  }

  private until(holds: () => boolean): Promise<void> {
    return holds() ? Promise.resolve() : new Promise((resolve) => this.waiters.add({ holds, resolve }));
  }

  private get bytes(): number {
    return this.outbox.bytes + (this.open?.size ?? 0);
  }

  private numberFor(given: number | undefined, count: number): number {
    if (given === undefined && this.nextSequence > 0) return this.nextSequence;
    if (this.ownsNumbers) throw badSequence('To number events yourself, open the client with a producerId.');
    if (given === undefined) throw badSequence('The client has a producerId, so its first event needs a sequence.');
    if (given >= 1 && Number.isSafeInteger(given) && given - 1 + count <= Number.MAX_SAFE_INTEGER) return given;
    throw badSequence(`A sequence is a whole number from 1 to 2^53 - 1, which ${given} is not.`);
  }

  private admit(size: number): void {
    if (size > LIMITS.requestBytes - REQUEST_MARGIN) {
      throw new WaybillError('LIMIT_EXCEEDED', `One request holds at most ${LIMITS.requestBytes} bytes of events.`);
    }
    if (this.closed) throw this.session.failure();
    if (this.bytes + size > LIMITS.sdkBufferBytes) {
      const message = `${LIMITS.sdkBufferBytes} bytes of events are unconfirmed. Await room() between publishes.`;
      throw new WaybillError('MEMORY_FULL', message);
    }
  }

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    process.nextTick(this.sendIfIdle);
  }

  private readonly sendIfIdle = (): void => {
    this.scheduled = false;
    if (this.outbox.length < BATCHES_IN_FLIGHT) this.seal();
  };

  private seal(): void {
    const batch = this.open;
    if (!batch) return;
    this.open = undefined;
    this.lastSize = Math.min(batch.size, BATCH_BYTES);
    this.outbox.send(batch);
  }

  private shrunk(failure?: WaybillError): void {
    if (failure) {
      this.open?.fail(failure);
      this.open = undefined;
    }
    if (this.open) this.schedule();
    for (const waiter of this.waiters) {
      if (!waiter.holds()) continue;
      this.waiters.delete(waiter);
      waiter.resolve();
    }
  }
}

export function checkPublisherOptions({ producerId = '', retryForMs = 0 }: PublisherOptions): void {
  if (typeof producerId !== 'string') {
    throw new WaybillError('INVALID_ARGUMENT', 'producerId must be a string.', { field: 'producerId' });
  }
  if (typeof retryForMs !== 'number' || !(retryForMs >= 0)) {
    throw new WaybillError('INVALID_ARGUMENT', 'retryForMs must be a number, zero or more.', { field: 'retryForMs' });
  }
}

function badSequence(message: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', message, { field: 'sequence' });
}
