import { type Clock, every } from '../base/clock.js';
import type { Environment } from '../base/environment.js';
import { WaybillError } from '../base/errors.js';
import type { FeatureSet } from '../base/feature-set.js';
import { featuresOf } from '../base/features.js';
import type { Log } from '../base/log.js';
import type { MemoryBudget } from '../base/memory-budget.js';
import type { Random } from '../base/random.js';
import type { ReplyRoom } from '../base/reply-room.js';
import type { Scheduler } from '../base/scheduler.js';
import type { TimeShare } from '../base/time-share.js';
import { Engine, type Slicing } from '../queue/index.js';
import type { Store } from '../store/store.js';
import { Browsers } from './browsers/browsers.js';
import { Catalog } from './catalog/catalog.js';
import { ChangeLock } from './catalog/change-lock.js';
import type { Participant } from './catalog/diff.js';
import { Access } from './clients/access.js';
import { Admission, type Authorities } from './clients/admission.js';
import { Clients } from './clients/clients.js';
import { Queues } from './clients/queues.js';
import { Revocations } from './clients/revocations.js';
import { Sessions } from './clients/sessions.js';
import { DeadLetters } from './consume/dead-letters.js';
import { History } from './history/history.js';
import { Replays } from './history/replays.js';
import { HistoryTrimmer } from './history/trimmer.js';
import { Counters } from './monitoring/counters.js';
import { EventLog } from './monitoring/event-log.js';
import { Flow } from './monitoring/flow.js';
import { Monitoring, type Numberings, SYSTEM_TYPES } from './monitoring/monitoring.js';
import { Numbering } from './monitoring/numbering.js';
import { Timings, type WaitSpans } from './monitoring/timings.js';
import type { LinkNames } from './monitoring/tracer.js';
import { EventIds } from './publish/event-ids.js';
import { IdempotencyKeys } from './publish/idempotency-keys.js';
import { Producers } from './publish/producers.js';
import { type RemoteClients, Router } from './publish/router.js';
import { RoutingJobs } from './publish/routing-jobs.js';
import { Schedule } from './schedule/schedule.js';
import { Settings } from './settings.js';
import { Transactions } from './transactions/transactions.js';

const SAVE_STATISTICS_MS = 5000;
const SHED_AGAIN_MS = 1000;

/** What a Broker needs to know of the server around it. */
export interface BrokerHost {
  readonly publishingPaused: boolean;
  readonly diskReserveBytes: number;
  readonly memory: MemoryBudget;
  readonly replies: ReplyRoom;
  readonly timeShare: TimeShare;
  /** Unset: no spans are made. */
  readonly waitSpans?: WaitSpans;
  /** Unset: the engine's defaults. */
  readonly slicing?: Slicing;
  readonly caches?: { readonly cachedEntries: number; readonly cachedEventBytes: number };
}

/** A Broker's links to others, which the layer above provides. */
export interface FederationPart extends Participant, RemoteClients, LinkNames {
  /** Reads its records. It runs before anything is decided. */
  load(): Promise<void>;
  /** Until it resolves, nothing expires, overflows or is settled by a timeout. */
  start(): Promise<void>;
  close(): Promise<void>;
}

export interface BrokerOptions<Federation extends FederationPart> {
  readonly id: string;
  /** New whenever the Broker is restored from a backup. */
  readonly incarnation: string;
  readonly name: string;
  /** It stays open when the Broker closes. */
  readonly store: Store;
  readonly environment: Environment;
  readonly log: Log;
  readonly host: BrokerHost;
  readonly authorities: Authorities;
  readonly federation: (broker: Broker) => Federation;
  /** Hears of each refusal by a quota before the publisher does. */
  readonly onRefusal: (error: WaybillError) => void;
  /** Called when the Broker's memory may differ from its store. It must then be closed and opened again. */
  readonly onFatal: (error: WaybillError) => void;
}

/** One Broker: its parts, wired together. Each part names the others that it needs in an interface that this satisfies. */
export class Broker<Federation extends FederationPart = FederationPart> {
  readonly id: string;
  readonly incarnation: string;
  readonly name: string;
  readonly store: Store;
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly random: Random;
  readonly features: FeatureSet;
  readonly log: Log;
  readonly host: BrokerHost;

  readonly catalog: Catalog = new Catalog(this);
  readonly counters = new Counters();
  readonly timings: Timings = new Timings(this);
  readonly flow: Flow = new Flow(this);
  readonly clients: Clients = new Clients(this);
  readonly router: Router = new Router(this);
  readonly sessions: Sessions = new Sessions(this);
  readonly access: Access = new Access(this);
  readonly queues: Queues = new Queues(this);
  readonly revocations: Revocations = new Revocations(this);
  readonly browsers: Browsers = new Browsers(this);
  readonly eventLog: EventLog = new EventLog(this);
  readonly history: History = new History(this);
  readonly historyTrimmer: HistoryTrimmer = new HistoryTrimmer(this);
  readonly replays: Replays = new Replays(this);
  readonly admission: Admission;
  readonly routingJobs: RoutingJobs;
  readonly producers: Producers;
  readonly eventIds: EventIds;
  readonly idempotencyKeys: IdempotencyKeys;
  readonly schedule: Schedule;
  readonly deadLetters: DeadLetters;
  readonly changeLock: ChangeLock;
  readonly transactions: Transactions;
  readonly monitoring: Monitoring;
  readonly federation: Federation;

  /** The parts that follow the catalog, in the order in which they check a change, add to it and hear of it. */
  readonly participants: readonly Participant[];

  private readonly stops: (() => void)[] = [];

  private constructor(
    options: BrokerOptions<Federation>,
    readonly settings: Settings,
    readonly engine: Engine,
    numberings: Numberings,
  ) {
    ({ id: this.id, incarnation: this.incarnation, name: this.name } = options);
    ({ store: this.store, log: this.log, host: this.host } = options);
    ({ scheduler: this.scheduler, random: this.random } = options.environment);
    this.features = featuresOf(options.environment);
    this.clock = engine.clock;
    this.admission = new Admission(this, options.authorities);
    this.routingJobs = new RoutingJobs(this);
    this.producers = new Producers(engine, this.clock);
    this.eventIds = new EventIds(this.id, this.random);
    this.idempotencyKeys = new IdempotencyKeys(this);
    this.schedule = new Schedule(this);
    this.deadLetters = new DeadLetters(engine, this.flow);
    this.changeLock = new ChangeLock(this.clock);
    this.transactions = new Transactions(this);
    this.monitoring = new Monitoring(this, numberings);
    this.federation = options.federation(this);
    this.participants = [
      this.admission,
      this.browsers,
      this.transactions,
      this.schedule,
      // A client that is made again starts afresh, so these two come before it, and its routes after.
      this.counters,
      this.producers,
      this.clients,
      this.router,
      this.revocations,
      this.eventLog,
      // A client may start in the past of a type that the same change defines.
      this.history,
      this.historyTrimmer,
      this.replays,
      this.monitoring,
      this.federation,
    ];
  }

  static async open<Federation extends FederationPart>(
    options: BrokerOptions<Federation>,
  ): Promise<Broker<Federation>> {
    const { store, environment, log, host, onRefusal, onFatal } = options;
    const settings = await Settings.open(store);
    const limits = settings.quotaLimits(host);
    const bounds = { ...host.caches, memory: host.memory, slicing: host.slicing };
    const engine = await Engine.open({ ...environment, ...bounds, store, log, limits, onRefusal, onFatal });
    // Nothing may expire or overflow until each queue has its policy, and prepared transactions have their events again.
    const resumes = [...engine.all()].map((queue) => queue.suspend());
    let broker: Broker<Federation> | undefined;
    try {
      const numbering = (name: string): Promise<Numbering> => Numbering.open(store, engine, name);
      const numberings = { traces: await numbering('traces'), activity: await numbering('activity') };
      broker = new Broker(options, settings, engine, numberings);
      await broker.load();
      await broker.start();
      for (const resume of resumes) resume();
      broker.transactions.allowTimeouts();
      broker.schedule.start();
      broker.idempotencyKeys.start();
      return broker;
    } catch (error) {
      await (broker ?? engine).close();
      throw error;
    }
  }

  async close(): Promise<void> {
    try {
      await Promise.all([this.schedule.stop(), this.idempotencyKeys.stop()]);
      await this.federation.close();
      await this.revocations.close();
      await this.replays.close();
      await this.historyTrimmer.close();
      await this.monitoring.close();
      for (const stop of this.stops.splice(0)) stop();
      this.sessions.stop(new WaybillError('SERVER_STOPPING', 'The Broker is stopping.'));
      this.transactions.stop();
      this.browsers.pages.hurry();
      await this.eventLog.stop();
      // Work is counted as it commits.
      await this.engine.flush();
      this.saveStatistics();
    } finally {
      this.routingJobs.close();
      await this.engine.close();
    }
  }

  private async load(): Promise<void> {
    await this.catalog.load(this.store);
    await this.counters.load(this.store);
    await this.producers.load(this.store);
    this.clients.load();
    await this.revocations.load(this.store);
    await this.history.load(this.store);
    await this.replays.load(this.store);
    await this.transactions.load();
    await this.schedule.load();
    await this.federation.load();
  }

  private async start(): Promise<void> {
    await this.eventLog.start();
    await this.history.start();
    this.historyTrimmer.start();
    this.replays.start();
    await this.catalog.defineSystemTypes(SYSTEM_TYPES);
    await this.sessions.destroyLeftovers();
    await this.revocations.start();
    // The rules may have changed while the session's client was being written.
    this.sessions.onOpen((session) => this.admission.review([session]));
    this.stops.push(
      this.admission.follow(),
      every(this.clock, SAVE_STATISTICS_MS, () => this.saveStatistics()),
      every(this.clock, SHED_AGAIN_MS, () => this.deadLetters.shedAgain()),
    );
    this.monitoring.start();
    await this.federation.start();
  }

  private saveStatistics(): void {
    this.engine.transactInBackground((work) => {
      this.counters.save(work);
      this.producers.save(work);
    });
  }
}
