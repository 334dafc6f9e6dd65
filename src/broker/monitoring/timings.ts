import type { Envelope } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { Clock } from '../../base/clock.js';
import { Histogram, SYNC_BOUNDS_MS } from '../../base/histogram.js';
import type { Batch } from '../../queue/index.js';
import type { Destination } from '../clients/destination.js';
import { envelopeOf } from '../publish/arrival.js';
import { RawEvent } from '../publish/raw-event.js';
import { isSampled } from './trace-context.js';

/** From a millisecond to a day. */
const WAIT_BOUNDS_MS = [1, 5, 10, 25, 100, 250, 1000, 5000, 15_000, 60_000, 300_000, 900_000, 3_600_000, 86_400_000];

/** The time from an event's entry into a queue until it was first handed out. The times are the wall clock's. */
export interface Wait {
  readonly broker: string;
  readonly queue: string;
  readonly type: string;
  readonly envelope: Envelope;
  readonly startMs: number;
  readonly endMs: number;
}

/** Makes spans of the waits of events whose trace is sampled. */
export interface WaitSpans {
  record(wait: Wait): void;
}

export interface TimingsParts {
  readonly name: string;
  readonly clock: Clock;
  readonly host: { readonly waitSpans?: WaitSpans };
}

/** How long a Broker's publishers wait for their confirmations, and its events for their consumers. */
export class Timings {
  readonly confirmations = new Histogram(SYNC_BOUNDS_MS);
  readonly waits = new Histogram(WAIT_BOUNDS_MS);
  private readonly raw = new RawEvent();

  constructor(private readonly parts: TimingsParts) {}

  /** Counts the events of a request once it is confirmed, unless some were refused. */
  confirming(confirmed: Promise<{ outcomes: Uint8Array; refusals: unknown[] }>, startMs: number): void {
    confirmed.then(
      ({ outcomes, refusals }) => {
        if (refusals.length === 0) this.confirmations.observe(this.parts.clock.precise() - startMs, outcomes.length);
      },
      () => {},
    );
  }

  /** The first `count` events of a batch are being sent to a session or a peer. */
  handedOut(source: Destination, batch: Batch, count: number): void {
    const { clock, host } = this.parts;
    const nowMs = clock.now();
    const { entries } = batch;
    // Neighbours nearly always entered together, so each run of them is counted at once.
    let run = 0;
    for (let index = 0; index < count; index++) {
      const { enqueuedAt, deliveries } = entries[index];
      if (deliveries === 1) {
        run++;
        if (host.waitSpans) this.recordSpan(host.waitSpans, source, batch, index, nowMs);
      }
      if (index + 1 < count && entries[index + 1].enqueuedAt === enqueuedAt) continue;
      this.waits.observe(Math.max(nowMs - enqueuedAt, 0), run);
      run = 0;
    }
  }

  private recordSpan(spans: WaitSpans, source: Destination, batch: Batch, index: number, endMs: number): void {
    const { body, enqueuedAt } = batch.entries[index];
    const raw = this.raw.read(batch.buffers[index], batch.starts[index], batch.starts[index] + body.size);
    if (!isSampled(raw)) return;
    const place = { broker: this.parts.name, queue: source.name };
    spans.record({ ...place, type: raw.type, envelope: envelopeOf(raw), startMs: Math.min(enqueuedAt, endMs), endMs });
  }
}
