import type { MessageInitShape } from '@bufbuild/protobuf';
import type { EventSchema } from '../../gen/ts/waybill/v1/event_pb.js';
import type { Transaction as TransactionInfo } from '../../gen/ts/waybill/v1/transaction_pb.js';
import { TransactionService } from '../../gen/ts/waybill/v1/transaction_service_pb.js';
import { WaybillError } from '../base/errors.js';
import { paged } from '../transport/pages.js';
import type { Stub } from '../transport/stub.js';
import { type Body, type EnvelopeOptions, eventMessage } from './outgoing-event.js';
import type { ReceivedEvent } from './received-event.js';
import type { Session } from './session.js';

/** Collects what a transaction does. Nothing is sent until the function that it was passed to has returned. */
export interface Transaction {
  /** With a `destination` in the envelope, this delivers. */
  publish(type: string, body: Body, envelope?: EnvelopeOptions): void;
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
    await this.collect(work, (collected) => this.service.runTransaction(collected));
  }

  prepare(externalId: string, work: TransactionWork): Promise<PreparedTransaction> {
    return this.collect(work, async (collected, handOver) => {
      const { session } = collected;
      const named = {
        session,
        transactionId: (await this.service.beginTransaction({ session, externalId })).transaction!.id,
      };
      try {
        await this.service.addToTransaction({ ...named, ...collected });
        handOver();
        return this.prepared((await this.service.prepareTransaction(named)).transaction!);
      } catch (error) {
        // If this fails too, the end of the session aborts it, or `recover` finds it.
        await this.service.abortTransaction(named).catch(() => {});
        throw error;
      }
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
   * @param send Calls `handOver` once a transaction on the server has the events. Its abort gives them back, and to do
   *   so here too would fail their next delivery.
   */
  private async collect<T>(
    work: TransactionWork,
    send: (collected: Collected, handOver: () => void) => Promise<T>,
  ): Promise<T> {
    const events: Collected['events'] = [];
    const received: ReceivedEvent[] = [];
    let returned = false;
    const add = <Item>(list: Item[], items: Item[]): void => {
      if (returned) throw new WaybillError('WRONG_STATE', TOO_LATE);
      list.push(...items);
    };
    try {
      try {
        await work({
          publish: (type, body, envelope) => add(events, [eventMessage(type, body, envelope)]),
          ack: (...more) => add(received, more),
        });
      } finally {
        returned = true;
      }
      const session = await this.token();
      const acknowledge = received.map((event) => event.receiptUnder(session));
      return await send({ session, events, acknowledge }, () => (received.length = 0));
    } catch (error) {
      await Promise.allSettled(received.map((event) => event.giveBack()));
      throw error;
    }
  }

  private prepared(info: TransactionInfo): PreparedTransaction {
    const transactionId = info.id;
    return {
      info,
      commit: async () => void (await this.service.commitTransaction({ session: await this.token(), transactionId })),
      abort: async () => void (await this.service.abortTransaction({ session: await this.token(), transactionId })),
    };
  }

  /** Waits while the client is reconnecting, since its old token is of no use. */
  private async token(): Promise<string> {
    await this.session.connected();
    return this.session.token;
  }
}
