import { type Clock, every } from '../base/clock.js';
import type { Environment } from '../base/environment.js';
import { WaybillError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { Engine } from '../queue/engine.js';
import { Work } from '../queue/work.js';
import type { Random } from '../base/random.js';
import type { Scheduler } from '../base/scheduler.js';
import type { Store } from '../store/store.js';
import { Access } from './clients/access.js';
import { Browsers } from './browsers/browsers.js';
import { Catalog } from './catalog/catalog.js';
import { ChangeLock } from './catalog/change-lock.js';
import { Clients } from './clients/clients.js';
import { Counters } from './monitoring/counters.js';
import { DeadLetters } from './consume/dead-letters.js';
import { EventIds } from './publish/event-ids.js';
import { EventLog } from './monitoring/event-log.js';
import { Flow } from './monitoring/flow.js';
import { Producers } from './publish/producers.js';
import { Queues } from './clients/queues.js';
import { Router } from './publish/router.js';
import { Sessions } from './clients/sessions.js';
import { Settings } from './settings.js';
import { Transactions } from './transactions/transactions.js';

const SAVE_STATISTICS_MS = 5000;

/** What a Broker needs to know of the server around it. */
export interface BrokerHost {
  readonly publishingPaused: boolean;
  readonly diskReserveBytes: number;
  /** Unset: the engine's defaults. */
  readonly caches?: { readonly cachedEntries: number; readonly cachedEventBytes: number };
}

export interface BrokerOptions {
  readonly id: string;
  /** New whenever the Broker is restored from a backup. */
  readonly incarnation: string;
  readonly name: string;
  /** It stays open when the Broker closes. */
  readonly store: Store;
  readonly environment: Environment;
  readonly log: Log;
  readonly host: BrokerHost;
  /** Called when the Broker can no longer write, and must be closed and opened again. */
  readonly onFatal: (error: WaybillError) => void;
  /** Adds parts such as links. Until it resolves, nothing expires, overflows or is settled by a timeout. */
  readonly attach?: (broker: Broker) => Promise<void>;
}

interface StoredParts {
  readonly settings: Settings;
  readonly engine: Engine;
  readonly catalog: Catalog;
  readonly counters: Counters;
  readonly producers: Producers;
}

/** One Broker: its parts, wired together. Each part names the others that it needs in an interface that this satisfies. */
export class Broker {
  readonly id: string;
  readonly incarnation: string;
  readonly name: string;
  readonly store: Store;
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly random: Random;
  readonly log: Log;
  readonly host: BrokerHost;
  readonly settings: Settings;
  readonly engine: Engine;
  readonly catalog: Catalog;
  readonly counters: Counters;
  readonly producers: Producers;
  readonly flow = new Flow();
  readonly eventIds: EventIds;
  readonly deadLetters: DeadLetters;
  readonly clients: Clients;
  readonly router: Router;
  readonly sessions: Sessions;
  readonly access: Access;
  readonly queues: Queues;
  readonly browsers: Browsers;
  readonly changeLock: ChangeLock;
  readonly eventLog: EventLog;
  readonly transactions: Transactions;
  private readonly closers: (() => unknown)[] = [];

  private constructor(options: BrokerOptions, stored: StoredParts) {
    ({ id: this.id, incarnation: this.incarnation, name: this.name } = options);
    ({ store: this.store, log: this.log, host: this.host } = options);
    ({ clock: this.clock, scheduler: this.scheduler, random: this.random } = options.environment);
    ({ settings: this.settings, engine: this.engine, catalog: this.catalog } = stored);
    ({ counters: this.counters, producers: this.producers } = stored);
    this.eventIds = new EventIds(this.id, this.random);
    this.deadLetters = new DeadLetters(this.engine, this.flow);
    this.clients = new Clients(this.catalog, this.engine, this.counters, this.deadLetters);
    this.router = new Router(this.catalog, this.clients);
    this.sessions = new Sessions(this);
    this.access = new Access(this);
    this.queues = new Queues(this);
    this.browsers = new Browsers(this);
    this.changeLock = new ChangeLock(this.clock);
    this.eventLog = new EventLog(this);
    this.transactions = new Transactions(this);
    for (const part of [this.transactions, this.counters, this.producers, this.clients, this.router])
      this.catalog.participate(part);
  }

  static async open(options: BrokerOptions): Promise<Broker> {
    const { store, environment, log, host, onFatal } = options;
    const settings = await Settings.open(store);
    const limits = settings.quotaLimits(host);
    const engine = await Engine.open({ ...environment, ...host.caches, store, log, onFatal, limits });
    // Nothing may expire or overflow until each queue has its policy, and prepared transactions have their events again.
    const resumes = [...engine.all()].map((queue) => queue.suspend());
    try {
      const catalog = await Catalog.open({ ...environment, store, engine, log });
      const counters = await Counters.open(store);
      const producers = await Producers.open(store, engine, environment.clock);
      const broker = new Broker(options, { settings, engine, catalog, counters, producers });
      await broker.start();
      await options.attach?.(broker);
      for (const resume of resumes) resume();
      broker.transactions.allowTimeouts();
      return broker;
    } catch (error) {
      await engine.close();
      throw error;
    }
  }

  /** Runs when the Broker closes, after its sessions have ended and while it can still write. The latest runs first. */
  onClose(closer: () => unknown): void {
    this.closers.push(closer);
  }

  async close(): Promise<void> {
    this.sessions.stop(new WaybillError('SERVER_STOPPING', 'The Broker is stopping.'));
    for (const closer of this.closers.splice(0).reverse()) await closer();
    this.saveStatistics();
    await this.engine.close();
  }

  private async start(): Promise<void> {
    this.onClose(every(this.clock, SAVE_STATISTICS_MS, () => this.saveStatistics()));
    this.onClose(() => this.browsers.pages.hurry());
    this.onClose(() => this.eventLog.stop());
    await this.eventLog.start();
    this.onClose(() => this.transactions.stop());
    await this.transactions.start();
    await this.sessions.destroyLeftovers();
  }

  private saveStatistics(): void {
    const work = new Work();
    this.counters.save(work);
    this.producers.save(work);
    if (work.writes.length > 0) this.engine.submit(work);
  }
}
