import { timestampDate, timestampFromMs } from '@bufbuild/protobuf/wkt';
import type { Clock } from '../base/clock.js';
import { messageOf, WaybillError } from '../base/errors.js';
import type { FeatureSet } from '../base/feature-set.js';
import { featuresOf } from '../base/features.js';
import { MemoryBudget } from '../base/memory-budget.js';
import { ReplyRoom } from '../base/reply-room.js';
import { TimeShare } from '../base/time-share.js';
import { VERSION } from '../base/version.js';
import type { BrokerHost } from '../broker/broker.js';
import type { Storage } from '../store/store.js';
import type { NetworkEnvironment } from '../transport/network.js';
import { Brokers } from './brokers.js';
import { Connections } from './connections.js';
import { linkHostOf } from './link-host.js';
import { LogEntries } from './log/entries.js';
import { ServerLog, type ServerLogOptions } from './log/server-log.js';
import type { OtlpSpans } from './otlp.js';
import { QuotaWatch } from './quota-watch.js';
import { RecordFormats } from './record-formats.js';
import { Security, type SecurityOptions } from './security.js';
import { ServerStore } from './server-store.js';
import { Settings } from './settings.js';
import { ServerState } from './state.js';

/** The limits that are set when a server starts. */
export interface ServerLimits {
  readonly connections: number;
  readonly diskReserveBytes: number;
  readonly keepaliveMs: number;
  readonly keepaliveTimeoutMs: number;
  /** Unset: no bound. */
  readonly memoryBudgetBytes?: number;
  readonly slicing?: BrokerHost['slicing'];
  readonly caches?: BrokerHost['caches'];
}

export interface ServerOptions extends Omit<ServerLogOptions, 'clock'>, SecurityOptions {
  readonly environment: NetworkEnvironment;
  readonly limits: ServerLimits;
  /** Set for a supervisor, which has a server's log and security and nothing else. */
  readonly withoutBrokers?: boolean;
  /** The OpenTelemetry collector that gets the spans. Unset: none are made. */
  readonly otlp?: URL;
  /** Runs when the Brokers are open, before any call is taken. If it fails, so does the start. */
  readonly configure?: (server: Server) => Promise<void>;
}

/** What exists only while the server has its storage open. */
interface Data {
  readonly storage: Storage;
  readonly state: ServerState;
  readonly settings: Settings;
  readonly brokers: Brokers;
  readonly quotas: QuotaWatch;
}

/** Hosts Brokers. It can be listened to before `open` and after `close`, and then refuses calls with `unavailable`. */
export class Server {
  readonly environment: NetworkEnvironment;
  readonly features: FeatureSet;
  readonly clock: Clock;
  readonly limits: ServerLimits;
  readonly memory: MemoryBudget;
  readonly replies: ReplyRoom;
  readonly log: ServerLog;
  readonly connections: Connections;
  readonly security: Security;
  readonly startMs: number;
  /** Each as HOST:PORT, set by whoever opens the ports. */
  readonly addresses = { listen: '', advertise: '', http: '' };
  /** Why calls are refused, while they are. */
  unavailable?: WaybillError = new WaybillError('UNREACHABLE', 'The server is starting. Try again in a moment.');
  /** Resolves when something asks the server to stop, with the cause in words. */
  readonly stopRequested: Promise<string>;
  requestStop!: (cause: string) => void;
  private data?: Data;
  private waitSpans?: OtlpSpans;
  private readonly watchers = new Set<() => void>();

  constructor(private readonly options: ServerOptions) {
    this.environment = options.environment;
    this.features = featuresOf(options.environment);
    this.clock = options.environment.clock;
    this.limits = options.limits;
    this.memory = new MemoryBudget(this.limits.memoryBudgetBytes);
    this.replies = new ReplyRoom(this.memory, this.environment);
    this.log = new ServerLog({ ...options, clock: this.clock });
    this.connections = new Connections(this.limits.connections, this.clock, this.log);
    this.startMs = this.clock.now();
    this.security = new Security(options, this.clock, this.log);
    this.security.onChange(() => this.connections.dropUnverified());
    this.stopRequested = new Promise((resolve) => (this.requestStop = resolve));
  }

  get storage(): Storage {
    return this.opened.storage;
  }

  get state(): ServerState {
    return this.opened.state;
  }

  get settings(): Settings {
    return this.opened.settings;
  }

  get brokers(): Brokers {
    return this.opened.brokers;
  }

  get quotas(): QuotaWatch {
    return this.opened.quotas;
  }

  get stopping(): boolean {
    return this.unavailable?.reason === 'SERVER_STOPPING';
  }

  /** Calls `watcher` whenever `unavailable` changes, and returns a function that ends that. */
  onChange(watcher: () => void): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  /** Refuses new calls with an error and aborts the running ones, or with nothing, takes calls again. */
  setUnavailable(error: WaybillError | undefined): void {
    this.unavailable = error;
    for (const watcher of this.watchers) watcher();
  }

  /** Opens the Brokers in a storage, which stays the caller's to close. At the first start, it creates the default one. */
  async open(storage: Storage, firstBroker: string): Promise<void> {
    const store = new RecordFormats(this.features).watch(await ServerStore.open(storage));
    let brokers: Brokers | undefined;
    try {
      const state = await ServerState.open(store);
      const settings = new Settings(state, this.log);
      this.log.attach(await LogEntries.open(store));
      await this.security.open(store);
      const { otlp } = this.options;
      if (otlp) this.waitSpans = new (await import('./otlp.js')).OtlpSpans(otlp, this.log, this.clock);
      const host = {
        waitSpans: this.waitSpans,
        diskReserveBytes: this.limits.diskReserveBytes,
        memory: this.memory,
        replies: this.replies,
        timeShare: new TimeShare(this.environment.scheduler),
        slicing: this.limits.slicing,
        caches: this.limits.caches,
        get publishingPaused() {
          return state.record.publishingPaused;
        },
      };
      brokers = new Brokers(state, {
        storage,
        environment: this.environment,
        log: this.log,
        host,
        authorities: this.security,
        linkHost: linkHostOf(this),
      });
      const quotas = new QuotaWatch(brokers, this.connections, this.memory, this.log);
      this.data = { storage, state, settings, brokers, quotas };
      await brokers.open();
      if (!state.record.createTime && brokers.all().length === 0 && !this.options.withoutBrokers)
        await brokers.create(firstBroker, { makeDefault: true });
      await this.options.configure?.(this);
      await this.security.start();
      await this.recordStart();
      quotas.start(this.clock);
    } catch (error) {
      this.log.alert('START_FAILED', `The server did not start: ${messageOf(error)}`);
      await brokers?.close();
      await this.release(store);
      throw error;
    }
    this.setUnavailable(undefined);
  }

  /** Closes the Brokers and records a clean stop. `cause` completes "The server stopped: …". */
  async close(cause: string): Promise<void> {
    if (!this.data) return;
    const { brokers, state, quotas } = this.data;
    quotas.stop();
    await brokers.close();
    this.log.info('SERVER_STOPPED', `The server stopped: ${cause}.`);
    await state.update((record) => (record.running = false)).catch((error) => this.warnUnrecorded('stop', error));
    await this.release(state.store);
  }

  async setPublishingPaused(paused: boolean): Promise<void> {
    let changed = false;
    await this.state.update((record) => {
      changed = record.publishingPaused !== paused;
      record.publishingPaused = paused;
    });
    if (changed && paused) this.log.warning('PUBLISHING_PAUSED', 'An administrator paused all publishing.');
    else if (changed) this.log.info('PUBLISHING_RESUMED', 'An administrator resumed publishing.');
  }

  private get opened(): Data {
    if (this.data) return this.data;
    throw this.unavailable ?? new WaybillError('SERVER_STOPPING', 'The server has closed its storage.');
  }

  private async recordStart(): Promise<void> {
    const { running, startTime, publishingPaused } = this.state.record;
    if (running && startTime) {
      this.log.alert(
        'UNCLEAN_STOP',
        `The last stop was unclean: the server that started at ${timestampDate(startTime).toISOString()} was killed, ` +
          'crashed or lost power. Confirmed guaranteed events are kept; volatile events are gone.',
      );
    }
    const history = !startTime ? 'This is its first start' : `The last stop was ${running ? 'unclean' : 'clean'}`;
    const text = `Waybill ${VERSION} started as process ${process.pid}, with its data in ${this.storage.location}.`;
    this.log.info('SERVER_STARTED', `${text} ${history}.`);
    if (publishingPaused) {
      this.log.warning('PUBLISHING_PAUSED', 'Publishing is still paused. "waybill server resume" ends the pause.');
    }
    const now = timestampFromMs(this.startMs);
    // A server on a full disk must still start, so that its queues can be drained.
    await this.state
      .update((record) =>
        Object.assign(record, { running: true, startTime: now, createTime: record.createTime ?? now }),
      )
      .catch((error) => this.warnUnrecorded('start', error));
    await this.log.entries.flush();
  }

  private warnUnrecorded(event: string, error: unknown): void {
    this.log.warning('SERVER_STORE_FAILED', `The ${event} was not recorded: ${messageOf(error)}`);
  }

  private async release(store: { close(): Promise<void> }): Promise<void> {
    this.data = undefined;
    // Not awaited: a slow collector must not delay a standby's takeover. The process lives until the last export ends.
    void this.waitSpans?.close();
    await this.security.close();
    await this.log.detach();
    await store.close();
  }
}
