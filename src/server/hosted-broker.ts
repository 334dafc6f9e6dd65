import type { BrokerRecord } from '../../gen/ts/waybill/storage/v1/server_pb.js';
import { Broker, type BrokerHost } from '../broker/broker.js';
import type { Environment } from '../base/environment.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Storage, Store } from '../store/store.js';
import { Turns } from '../base/turns.js';
import type { ServerLog } from './log/server-log.js';
import { brokerStoreName } from './server-store.js';

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 60_000;

/** Something that lives as long as a Broker is open, such as its links. It is attached anew when the Broker is reopened. */
export type BrokerPart = (broker: Broker) => AttachedPart | Promise<AttachedPart>;

export interface AttachedPart {
  /** Throws to refuse the deletion of the Broker. */
  checkDelete?(): void;
  close(): void | Promise<void>;
}

/** What the Brokers of one server have in common. */
export interface BrokerSite {
  readonly storage: Storage;
  readonly environment: Environment;
  readonly log: ServerLog;
  readonly host: BrokerHost;
  readonly parts: readonly BrokerPart[];
}

/** A Broker with its store. After a failure that leaves the store in doubt, it reopens both, so that memory matches disk. */
export class HostedBroker {
  /** Both are missing while the Broker is being reopened. */
  broker?: Broker;
  store?: Store;
  private parts: AttachedPart[] = [];
  private closed = false;
  private cancelRetry?: () => void;
  private readonly turns = new Turns();
  private readonly log: Log;

  constructor(
    readonly record: BrokerRecord,
    private readonly site: BrokerSite,
  ) {
    this.log = site.log.about(record.name);
  }

  get available(): Broker {
    if (this.broker) return this.broker;
    const message = `The Broker ${quote(this.record.name)} is being reopened after a failure of its store. Try again.`;
    throw new WaybillError('STORE_FAILED', message);
  }

  open(options: { create: boolean }): Promise<void> {
    return this.turns.take(() => this.start(options));
  }

  checkDelete(): void {
    for (const part of this.parts) part.checkDelete?.();
  }

  close(): Promise<void> {
    this.closed = true;
    this.cancelRetry?.();
    return this.turns.take(() => this.stop());
  }

  private async start(options: { create: boolean }): Promise<void> {
    const { storage, environment, host, parts } = this.site;
    const { id, incarnation, name } = this.record;
    const store = (this.store = await storage.open(brokerStoreName(id), options));
    const onFatal = (error: unknown): void => this.onFatal(store, error);
    let broker: Broker | undefined;
    const attach = async (opening: Broker): Promise<void> => {
      broker = opening;
      for (const part of parts) this.parts.push(await part(opening));
    };
    try {
      this.broker = await Broker.open({
        id,
        incarnation,
        name,
        store,
        environment,
        log: this.log,
        host,
        onFatal,
        attach,
      });
    } catch (error) {
      await this.stop(broker);
      throw error;
    }
  }

  /** Closes all that is open, even where a step fails: what was confirmed is on disk already. */
  private async stop(broker = this.broker): Promise<void> {
    const { store } = this;
    this.broker = this.store = undefined;
    for (const closable of [...this.parts.splice(0).reverse(), broker, store]) {
      try {
        await closable?.close();
      } catch (error) {
        this.log.warning('BROKER_CLOSE_FAILED', `The Broker did not close cleanly: ${messageOf(error)}`);
      }
    }
  }

  private onFatal(store: Store, error: unknown): void {
    void this.turns.take(async () => {
      if (this.store !== store || this.closed) return;
      this.log.alert('BROKER_FAILED', `The Broker is being reopened, which ends its sessions: ${messageOf(error)}`);
      await this.stop();
      await this.reopen(FIRST_RETRY_MS);
    });
  }

  private async reopen(retryMs: number): Promise<void> {
    if (this.closed) return;
    try {
      await this.start({ create: false });
      this.log.info('BROKER_REOPENED', 'The Broker is open again.');
    } catch (error) {
      this.log.alert(
        'BROKER_UNAVAILABLE',
        `The Broker did not reopen. Next try in ${retryMs / 1000} s: ${messageOf(error)}`,
      );
      const retry = (): Promise<void> => this.reopen(Math.min(retryMs * 2, LONGEST_RETRY_MS));
      this.cancelRetry = this.site.environment.clock.after(retryMs, () => void this.turns.take(retry));
    }
  }
}
