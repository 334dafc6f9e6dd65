import type { BrokerRecord } from '../../gen/ts/waybill/storage/v1/server_pb.js';
import type { Environment } from '../base/environment.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import { featuresOf } from '../base/features.js';
import type { Log } from '../base/log.js';
import { Mutex } from '../base/mutex.js';
import { Broker, type BrokerHost } from '../broker/broker.js';
import type { Authorities } from '../broker/clients/admission.js';
import { type FederatedBroker, Federation } from '../federation/federation.js';
import type { LinkHost } from '../federation/link/dialling.js';
import { seekExpectedMembers } from '../federation/membership/rendezvous.js';
import type { Storage, Store } from '../store/store.js';
import type { ServerLog } from './log/server-log.js';
import { BrokerAlarms } from './quota-alarms.js';
import { RecordFormats } from './record-formats.js';
import { brokerStoreName } from './server-store.js';

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 60_000;

/** What the Brokers of one server have in common. */
export interface BrokerSite {
  readonly storage: Storage;
  readonly environment: Environment;
  readonly log: ServerLog;
  readonly host: BrokerHost;
  readonly authorities: Authorities;
  readonly linkHost: LinkHost;
}

/** A Broker with its store. After a failure that leaves memory or the store in doubt, it reopens both from disk. */
export class HostedBroker {
  /** These are missing while the Broker is being reopened. */
  broker?: FederatedBroker;
  store?: Store;
  alarms?: BrokerAlarms;
  private stopSeekingMembers?: () => void;
  private lastDefectMs = -Infinity;
  private closed = false;
  private cancelRetry?: () => void;
  private readonly mutex = new Mutex();
  private readonly log: Log;

  constructor(
    readonly record: BrokerRecord,
    private readonly site: BrokerSite,
  ) {
    this.log = site.log.about(record.name);
  }

  get available(): FederatedBroker {
    if (this.broker) return this.broker;
    const message = `The Broker ${quote(this.record.name)} is being reopened after a failure. Try again.`;
    throw new WaybillError('STORE_FAILED', message);
  }

  open(options: { create: boolean }): Promise<void> {
    return this.mutex.run(() => this.start(options));
  }

  checkDelete(): void {
    this.broker?.federation.checkDelete();
  }

  close(): Promise<void> {
    this.closed = true;
    this.cancelRetry?.();
    return this.mutex.run(() => this.stop());
  }

  private async start(options: { create: boolean }): Promise<void> {
    const { storage, environment, host, authorities, linkHost } = this.site;
    const { id, incarnation, name } = this.record;
    const formats = new RecordFormats(featuresOf(environment));
    const store = (this.store = formats.watch(await storage.open(brokerStoreName(id), options)));
    try {
      this.broker = await Broker.open({
        ...{ id, incarnation, name, store, environment, host, authorities },
        log: this.log,
        federation: (broker) => new Federation(broker, linkHost),
        onRefusal: (error) => this.alarms?.refused(error),
        onFatal: (error) => this.onFatal(store, error),
      });
    } catch (error) {
      await this.stop();
      throw error;
    }
    this.alarms = new BrokerAlarms(this.broker);
    this.stopSeekingMembers = seekExpectedMembers(this.broker.federation);
  }

  /** Closes all that is open, even where a step fails: what was confirmed is on disk already. */
  private async stop(): Promise<void> {
    const { broker, store } = this;
    this.broker = this.store = this.alarms = undefined;
    this.stopSeekingMembers?.();
    for (const closable of [broker, store]) {
      try {
        await closable?.close();
      } catch (error) {
        this.log.warning('BROKER_CLOSE_FAILED', `The Broker did not close cleanly: ${messageOf(error)}`);
      }
    }
  }

  private onFatal(store: Store, error: WaybillError): void {
    void this.mutex.run(async () => {
      if (this.store !== store || this.closed) return;
      this.log.alert('BROKER_FAILED', `The Broker is being reopened, which ends its sessions: ${error.message}`);
      await this.stop();
      if (error.reason === 'INTERNAL' && this.defectRecurs()) this.reopenAfter(FIRST_RETRY_MS);
      else await this.reopen(FIRST_RETRY_MS);
    });
  }

  /** A defect that each opening meets at once must not keep the thread from the other Brokers. */
  private defectRecurs(): boolean {
    const before = this.lastDefectMs;
    this.lastDefectMs = this.site.environment.clock.monotonic();
    return this.lastDefectMs - before < LONGEST_RETRY_MS;
  }

  private reopenAfter(delayMs: number): void {
    const retry = (): Promise<void> => this.reopen(Math.min(delayMs * 2, LONGEST_RETRY_MS));
    this.cancelRetry = this.site.environment.clock.after(delayMs, () => void this.mutex.run(retry));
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
      this.reopenAfter(retryMs);
    }
  }
}
