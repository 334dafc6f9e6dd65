import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { Ordering } from '../../../gen/ts/waybill/v1/client_pb.js';
import {
  type ConsumeRequest,
  ConsumeRequestSchema,
  ConsumeResponseSchema,
  type ReceiptRefusal,
  ReceiptRefusalSchema,
} from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { Signal } from '../../base/signal.js';
import { messageOf, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { checkValueCount } from '../../base/value-count.js';
import { LENGTH, tag, VARINT, WireReader, WireWriter } from '../../base/wire.js';
import { QueuedEventWriter } from '../../broker/consume/queued-event.js';
import { Receiver } from '../../broker/consume/receiver.js';
import { checkReceiptCount, type OnRefusal, Settlement } from '../../broker/consume/settlement.js';
import type { Batch, Entry } from '../../queue/index.js';
import type { Call } from '../service.js';
import { CallSession } from './call-session.js';

/** Requests that may await their commit, and refusals that may await the caller, before the stream stops being read. */
const MAX_UNCONFIRMED = 1024;
const MAX_UNREPORTED = 2 * LIMITS.heldEvents;
const UNREAD = new WaybillError(
  'LIMIT_EXCEEDED',
  `The session has lost over ${MAX_UNREPORTED} events since this stream was last read. Read it, or leave report_losses unset.`,
  { limit: 'held_events' },
);
const NO_OTHER_FIELDS = create(ConsumeRequestSchema);

/** The transport copies each response, so its buffer serves again. A new one each time keeps the collector busy. */
const spareWriters: WireWriter[] = [];
const SPARE_WRITERS = 16;

/** Serves `EventService.Consume`. */
export async function* consume(requests: AsyncIterable<Buffer>, call: Call): AsyncGenerator<Buffer> {
  const iterator = requests[Symbol.asyncIterator]();
  const first = await iterator.next();
  if (first.done) return;
  const { rest } = decodeConsumeRequest(first.value);
  const callSession = await CallSession.of(rest, call);
  try {
    yield* new ConsumeStream(callSession, rest).serve(first.value, iterator);
  } finally {
    callSession.close(call);
  }
}

class ConsumeStream {
  private readonly receiver: Receiver;
  private readonly settlement: Settlement;
  private readonly writer: QueuedEventWriter;
  private readonly changed = new Signal();
  private readonly room = new Signal();
  private credit = 0;
  private requestCount = 0;
  private committing = 0;
  private failed = false;
  /** What the next response will carry. */
  private batch: Batch | undefined;
  private confirmed = 0;
  private refusals: ReceiptRefusal[] = [];
  private readonly token: string;
  private opening = true;
  private lost: bigint[] = [];
  /** The acknowledgement deadline that the caller knows of. */
  private deadlineMs = 0;
  /** Set when no more requests will be taken. The error comes after the confirmations of those that were. */
  private ended: { readonly error?: WaybillError } | undefined;

  constructor(
    private readonly callSession: CallSession,
    private readonly first: ConsumeRequest,
  ) {
    const { broker, session, owned } = callSession;
    this.receiver = new Receiver(session.client, session.holder, broker.host.replies);
    this.settlement = new Settlement(broker, session.client, session.holder);
    this.writer = new QueuedEventWriter(broker.catalog, first.format);
    this.token = owned ? session.token : '';
  }

  async *serve(first: Buffer, requests: AsyncIterator<Buffer>): AsyncGenerator<Buffer> {
    const { session } = this.callSession;
    const stopListening = session.onEnd(this.end);
    const stopReporting = this.first.reportLosses ? session.holder.onLoss(this.onLoss) : undefined;
    this.read(first, requests).then(() => this.end(), this.end);
    try {
      for (;;) {
        // Events are asked for only here, so a caller that does not read is not handed any.
        if (this.credit > 0 && !this.batch && !this.ended) {
          this.receiver.request(Math.min(this.credit, LIMITS.batchEvents), this.onBatch, this.end);
        }
        if (this.batch || this.confirmed > 0 || this.lost.length > 0) {
          const out = spareWriters.pop() ?? new WireWriter();
          yield this.response(out);
          if (spareWriters.length < SPARE_WRITERS && out.bytes.length <= LIMITS.replyBytes / 2) spareWriters.push(out);
        } else if (this.ended && this.committing === 0) break;
        else await this.changed.wait();
      }
      if (this.ended.error) throw this.ended.error;
    } finally {
      stopListening();
      stopReporting?.();
      this.end();
    }
  }

  private readonly onBatch = (batch: Batch): void => {
    this.batch = batch;
    this.changed.notify();
  };

  private readonly onLoss = (entries: readonly Entry[]): void => {
    if (this.lost.length + entries.length > MAX_UNREPORTED) return this.end(UNREAD);
    for (const { receipt } of entries) this.lost.push(BigInt(receipt));
    this.changed.notify();
  };

  private readonly end = (error?: unknown): void => {
    this.ended ??= { error: error === undefined ? undefined : WaybillError.from(error) };
    this.receiver.cancel();
    if (this.batch) this.receiver.putBack(this.batch, 0);
    this.batch = undefined;
    this.changed.notify();
    this.room.notify();
  };

  private async read(first: Buffer, requests: AsyncIterator<Buffer>): Promise<void> {
    for (let next: IteratorResult<Buffer> = { value: first }; !next.done && !this.ended; next = await requests.next()) {
      this.take(next.value);
      while (this.committing + this.refusals.length >= MAX_UNCONFIRMED && !this.ended) await this.room.wait();
    }
  }

  private take(bytes: Buffer): void {
    const { credit, acknowledge, through, rest } = decodeConsumeRequest(bytes);
    const { broker, session } = this.callSession;
    session.touch();
    const request = ++this.requestCount;
    this.credit += credit;
    if (rest.maxPerKey > 0) {
      session.client.queue.leases.limitKeys(session.holder, rest.maxPerKey);
      session.client.queue.dispatcher.wake();
    }
    if (credit > 0) this.changed.notify();
    if (request > 1 && acknowledge.length === 0 && through === 0 && rest === NO_OTHER_FIELDS) return;

    // Each receipt number may cost a refusal, so the limit is on their sum.
    for (const parts of [rest.extend, rest.giveBack])
      checkReceiptCount(parts.reduce((sum, { receipts }) => sum + receipts.length, 0));

    const refusals: ReceiptRefusal[] = [];
    const refuse: OnRefusal = (receipt, { reason, message }) => {
      const words = refusals.length < MAX_UNCONFIRMED ? { message } : {};
      const numbers = { request: BigInt(request), receipt: BigInt.asUintN(64, BigInt(receipt)) };
      refusals.push(create(ReceiptRefusalSchema, { ...numbers, reason, ...words }));
    };
    const { settlement } = this;
    for (const extension of rest.extend) settlement.extend(extension, refuse);
    for (const giveBack of rest.giveBack)
      if (giveBack.fate.case !== 'deadLetterReason') settlement.giveBack(giveBack, refuse);
    // Work with nothing to write is committed too, which keeps the confirmations in order.
    const committed = broker.engine.transact((work) => {
      work.mayLinger = true;
      work.onFailure(this.end);
      for (const { receipts, fate } of rest.giveBack)
        if (fate.case === 'deadLetterReason') settlement.reject(receipts, fate.value, work, refuse);
      settlement.acknowledge(settlement.find(acknowledge, through, refuse), work);
    });
    this.confirmAfter(committed, request, refusals);
  }

  private confirmAfter(committed: Promise<void>, request: number, refusals: ReceiptRefusal[]): void {
    this.committing++;
    committed.then(
      () => {
        this.committing--;
        // A confirmation covers all earlier requests, so none follows a failure.
        if (!this.failed) this.confirmed = request;
        for (const refusal of refusals) this.refusals.push(refusal);
        this.changed.notify();
      },
      (error) => {
        this.committing--;
        this.failed = true;
        this.end(error);
      },
    );
  }

  private response(out: WireWriter): Buffer {
    out.at = 0;
    // The events of a batch that waited for the caller may have been lost meanwhile, and are then not sent.
    const { client, holder } = this.callSession.session;
    if (this.lost.length > 0) this.batch?.keepOnly((entry) => entry.isLeasedTo(holder));
    const deadlineMs = client.queue.policy.ackDeadlineMs;
    if (this.refusals.length > 0 || this.opening || this.lost.length > 0 || deadlineMs !== this.deadlineMs) {
      const ackDeadline = deadlineMs === this.deadlineMs ? undefined : durationFromMs(deadlineMs);
      const opening = this.opening ? { session: this.token, ordering: client.record.ordering || Ordering.BY_KEY } : {};
      const rest = { ...opening, refusals: this.refusals, lost: this.lost, ackDeadline };
      out.raw(toBinary(ConsumeResponseSchema, create(ConsumeResponseSchema, rest)));
      this.refusals = [];
      this.opening = false;
      this.lost = [];
      this.deadlineMs = deadlineMs;
    }
    out.number(2, this.confirmed);
    this.confirmed = 0;
    if (this.batch) {
      const sent = this.writer.writeBatch(out, 1, this.batch);
      this.callSession.broker.flow.handedOut(client, this.batch, sent);
      this.receiver.putBack(this.batch, sent);
      this.credit -= sent;
      this.batch = undefined;
    }
    this.room.notify();
    return out.finish();
  }
}

interface RawConsumeRequest {
  credit: number;
  acknowledge: number[];
  through: number;
  /** The other fields, which few requests have. */
  rest: ConsumeRequest;
}

/** Reads credit and acknowledgements by hand, which saves a bigint for each. */
function decodeConsumeRequest(bytes: Buffer): RawConsumeRequest {
  const request: RawConsumeRequest = { credit: 0, acknowledge: [], through: 0, rest: NO_OTHER_FIELDS };
  let others: WireWriter | undefined;
  for (const input = new WireReader(bytes); input.more;) {
    const start = input.at;
    const fieldTag = input.varint();
    if (fieldTag === tag(6, VARINT)) request.credit = input.varint();
    else if (fieldTag === tag(7, VARINT)) checkReceiptCount(request.acknowledge.push(input.varint()));
    else if (fieldTag === tag(8, VARINT)) request.through = input.varint();
    else if (fieldTag === tag(7, LENGTH)) {
      for (const list = input.nested(); list.more;) checkReceiptCount(request.acknowledge.push(list.varint()));
    } else {
      input.skip(fieldTag);
      (others ??= new WireWriter()).raw(bytes, start, input.at);
    }
  }
  if (others) request.rest = decodeRest(others.finish());
  return request;
}

function decodeRest(bytes: Buffer): ConsumeRequest {
  checkValueCount('The request', ConsumeRequestSchema, bytes);
  try {
    return fromBinary(ConsumeRequestSchema, bytes);
  } catch (error) {
    throw new WaybillError('INVALID_ARGUMENT', `The request is not a well-formed ConsumeRequest: ${messageOf(error)}.`);
  }
}
