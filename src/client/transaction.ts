import { create, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { EventSchema } from '../../gen/ts/waybill/v1/event_pb.js';
import type { Transaction as TransactionInfo } from '../../gen/ts/waybill/v1/transaction_pb.js';
import { TransactionService } from '../../gen/ts/waybill/v1/transaction_service_pb.js';
import { messageOf, WaybillError } from '../base/errors.js';
import { LIMITS, MiB } from '../base/limits.js';
import { paged } from '../transport/pages.js';
import type { Stub } from '../transport/stub.js';
import { type BodyOf, bodyOf, nameOf, type NameOrClass } from './event-class.js';
import { type EnvelopeOptions, eventMessage } from './outgoing-event.js';
import { ReceivedEvent } from './received-event.js';
import type { Session } from './session.js';

/** Collects what a transaction does. Nothing is sent until the function that it was passed to has returned. */
export interface Transaction {
  /** With a `destination` in the envelope, this delivers. */
  publish<Type extends NameOrClass>(type: Type, body: BodyOf<Type>, envelope?: EnvelopeOptions): void;
  ack(...events: ReceivedEvent[]): void;
}

/** A transaction that is on disk and awaits its second phase. If it is heuristic, both calls throw HEURISTIC_OUTCOME. */
export interface PreparedTransaction {
  readonly info: TransactionInfo;
  commit(): Promise<void>;
  abort(): Promise<void>;
}

export type TransactionWork = (transaction: Transaction) => void | Promise<void>;

const TOO_LATE = "The transaction's function has returned, so nothing can be added to it. Is an await missing?";

/** What one request carries of a transaction's events, unless a single one is larger. */
const REQUEST_BYTES = 8 * MiB;

interface Collected {
  readonly session: string;
  readonly events: MessageInitShape<typeof EventSchema>[];
  readonly acknowledge: bigint[];
}

/**
 * The transactions of one client. None is sent twice: if its answer is lost, either its events are acknowledged, or they
 * come again and nothing of it was published.
 */
export class Transactions {
  private readonly service: Stub<typeof TransactionService>;

  constructor(private readonly session: Session) {
    this.service = session.channel.service(TransactionService);
  }

  async run(work: TransactionWork): Promise<void> {
    await this.collect(work, async (collected, handOver) => {
      const parts = split(collected);
      if (parts.length === 1) await this.service.runTransaction({ ...parts[0], keepOnFailure: true });
      else await this.inSteps('', parts, handOver, (named) => this.service.commitTransaction(named));
    });
  }

  prepare(externalId: string, work: TransactionWork): Promise<PreparedTransaction> {
    return this.collect(work, async (collected, handOver, received) => {
      const prepare = this.inSteps(externalId, split(collected), handOver, (named) =>
        this.service.prepareTransaction(named),
      );
      return this.prepared((await prepare).transaction!, received);
    });
  }

  async recover(externalId: string): Promise<PreparedTransaction[]> {
    const found: PreparedTransaction[] = [];
    const all = paged(
      async (pageToken) => this.service.recoverTransactions({ session: await this.token(), externalId, pageToken }),
      (page) => page.transactions,
    );
    for await (const info of all) found.push(this.prepared(info));
    return found;
  }

  /**
   * On any failure the events are given back, so that they do not stay with a session that has moved on.
   *
   * @param send Calls `handOver` once a transaction on the server has so many more of the events. Its abort gives them back, and to do
   *   so here too would fail their next delivery.
   */
  private async collect<T>(
    work: TransactionWork,
    send: (collected: Collected, handOver: (count: number) => void, received: readonly ReceivedEvent[]) => Promise<T>,
  ): Promise<T> {
    const events: Collected['events'] = [];
    const received: ReceivedEvent[] = [];
    let handedOver = 0;
    let returned = false;
    const add = <Item>(list: Item[], items: Item[]): void => {
      if (returned) throw new WaybillError('WRONG_STATE', TOO_LATE);
      for (const item of items) list.push(item);
    };
    try {
      try {
        await work({
          publish: (type, body, envelope) => add(events, [eventMessage(nameOf(type), bodyOf(type, body), envelope)]),
          ack: (...more) => add(received, more),
        });
      } finally {
        returned = true;
      }
      const session = await this.token();
      const acknowledge = received.map((event) => event.receiptUnder(session));
      for (const event of received) event.letGo();
      return await send({ session, events, acknowledge }, (count) => (handedOver += count), received);
    } catch (error) {
      for (const event of received.slice(0, handedOver)) event.returned();
      await giveBackTogether(received.slice(handedOver), messageOf(error));
      throw error;
    }
  }

  /** Begins a transaction, adds its parts one by one, and ends with `finish`. */
  private async inSteps<T>(
    externalId: string,
    parts: readonly Collected[],
    handOver: (count: number) => void,
    finish: (named: { session: string; transactionId: bigint }) => Promise<T>,
  ): Promise<T> {
    const [{ session }] = parts;
    const { transaction } = await this.service.beginTransaction({ session, externalId });
    const named = { session, transactionId: transaction!.id };
    try {
      for (const part of parts) {
        await this.service.addToTransaction({ ...named, ...part });
        handOver(part.acknowledge.length);
      }
      return await finish(named);
    } catch (error) {
      // If this fails too, the end of the session aborts it, or `recover` finds it.
      await this.service.abortTransaction(named).catch(() => {});
      throw error;
    }
  }

  /** @param received The events that it acknowledges, if this program got them. */
  private prepared(info: TransactionInfo, received: readonly ReceivedEvent[] = []): PreparedTransaction {
    const transactionId = info.id;
    return {
      info,
      commit: async () => void (await this.service.commitTransaction({ session: await this.token(), transactionId })),
      abort: async () => {
        try {
          await this.service.abortTransaction({ session: await this.token(), transactionId });
        } finally {
          for (const event of received) event.returned();
        }
      },
    };
  }

  /** Waits while the client is reconnecting, since its old token is of no use. */
  private async token(): Promise<string> {
    await this.session.connected();
    return this.session.token;
  }
}

/** Cuts a transaction into parts that each fit a request. There is always at least one. */
function split({ session, events, acknowledge }: Collected): Collected[] {
  const lists: Collected['events'][] = [[]];
  let bytes = 0;
  for (const event of events) {
    // Measuring costs an encoding, which the commonest transaction is spared.
    const size = events.length > 1 ? toBinary(EventSchema, create(EventSchema, event)).length : 0;
    if (lists.at(-1)!.length === LIMITS.batchEvents || (bytes > 0 && bytes + size > REQUEST_BYTES)) {
      lists.push([]);
      bytes = 0;
    }
    lists.at(-1)!.push(event);
    bytes += size;
  }
  const { batchEvents } = LIMITS;
  return Array.from({ length: Math.max(lists.length, Math.ceil(acknowledge.length / batchEvents)) }, (_, index) => ({
    session,
    events: lists[index] ?? [],
    acknowledge: acknowledge.slice(index * batchEvents, (index + 1) * batchEvents),
  }));
}

/** Any of several events may be why their transaction failed, so the Broker blames none. A handler's only one backs off. */
async function giveBackTogether(events: readonly ReceivedEvent[], reason: string): Promise<void> {
  const settlers = new Set(events.map(({ settler }) => settler));
  const lots = [...settlers].map((settler) => [...new Set(events)].filter((event) => event.settler === settler));
  await Promise.allSettled(
    lots.map((lot) =>
      lot.length === 1 && lot[0].handled
        ? lot[0].retry(reason)
        : ReceivedEvent.giveBackAll(lot, { case: 'together', value: true }, reason),
    ),
  );
}
