import type { BrokerHistory } from '../model/broker.js';
import type { Span } from '../model/op.js';
import type { Dice } from './dice.js';
import { type CommitFate, Disk, type Drive, PERFECT_DRIVE } from './disk.js';
import { KEEPALIVE_MS, PORT } from './network.js';
import { type Machine, Process } from './process.js';
import { checkStorage, RealServer, WaybillError, type Write } from './product.js';
import type { World } from './world.js';

const RESERVE_BYTES = 2 ** 29;
const STOP_GRACE_MS = 5000;
/** The codes with which a server admits to a defect of its own. */
const CONFESSIONS = ['DEFECT', 'INTERNAL', 'STORE_DAMAGED'];

/** A machine with a disk, and a server with one Broker, which both have the machine's name. */
export class Node implements Machine {
  readonly name: string;
  readonly address: string;
  state: 'down' | 'starting' | 'up' | 'stopping' = 'down';
  clockOffsetMs = 0;
  /** Each fault of the disk lasts until the time given. */
  readonly until = { slow: 0, low: 0, full: 0 };
  /** A fault that waits for the Broker's next commit. */
  nextCommit: 'slow' | 'failed' | undefined;
  /** Whether the next start reads very slowly. */
  cold = false;
  private process!: Process;
  private server!: RealServer;
  private starts = 0;
  /** A commit's outcome is unknown, so the Broker counts as stopped until its store is opened again. */
  private inDoubt = false;
  private readonly dice: Dice;

  constructor(
    private readonly world: World,
    readonly broker: BrokerHistory,
    readonly disk = new Disk(),
  ) {
    this.name = broker.name;
    this.address = `${this.name}:${PORT}`;
    this.dice = world.dice.fork(`node ${this.name}`);
  }

  /** Starts the server, and again if that fails, as a supervisor would. It never resolves if the server crashes first. */
  async start(): Promise<void> {
    const { network, plan, loop, journal } = this.world;
    this.state = 'starting';
    this.process = new Process(network, this, this.dice.fork(`start ${this.starts++}`), plan.hurry);
    const keepalive = { keepaliveMs: KEEPALIVE_MS / 2, keepaliveTimeoutMs: KEEPALIVE_MS / 2 };
    const { caches, slicing, memoryBudgetBytes } = plan;
    this.server = new RealServer({
      environment: this.process.environment,
      address: this.address,
      limits: {
        connections: 10_000,
        diskReserveBytes: RESERVE_BYTES,
        caches,
        slicing,
        memoryBudgetBytes,
        ...keepalive,
      },
      onLog: ({ level, code, msg }) => level !== 'info' && this.onAlert(code, msg),
    });
    network.listeners.set(this.name, this.server);
    try {
      await this.server.open(this.disk.mount(this.drive(this.process)), this.name);
    } catch (error) {
      if (!WaybillError.from(error).retryable) throw error;
      this.halt(1);
      this.state = 'starting';
      await loop.sleep(300);
      return this.start();
    }
    this.state = 'up';
    this.cold = false;
    if (!this.inDoubt) this.endStops();
    journal.note(`${this.name} is up`);
  }

  /** What its clock says. */
  get wallMs(): number {
    return this.process.environment.clock.now();
  }

  get chargedBytes(): number {
    return this.server.chargedBytes;
  }

  /** Whether there is a process to kill. */
  get running(): boolean {
    return this.state !== 'down' && this.process.alive;
  }

  /** A kill resets the connections. After a power cut, the other ends wait for their keepalive. */
  crash(how: 'kill' | 'power cut'): void {
    this.beginStop(false);
    this.halt(how === 'kill' ? 1 : KEEPALIVE_MS);
    this.disk.crash(() => this.dice.chance(0.5));
  }

  /** It never resolves if the server crashes first. */
  async stop(): Promise<void> {
    const { network } = this.world;
    const { process } = this;
    this.state = 'stopping';
    this.beginStop(true);
    await this.server.stop(async () => {
      network.listeners.delete(this.name);
      await Promise.race([network.served(this.name), process.sleep(STOP_GRACE_MS)]);
      await process.sleep(1);
      for (const each of network.connectionsOf(this.name)) if (each.to === this.name) each.closeFromServer();
    });
    this.halt(1);
  }

  /** Runs `store check`, which takes no time, on a server that is down. */
  async checkStore(): Promise<void> {
    const findings = await checkStorage(this.disk.mount(PERFECT_DRIVE), this.process.environment);
    for (const text of findings) this.world.fail('store check is clean', `On ${this.name}: ${text}`);
  }

  private halt(othersNoticeMs: number): void {
    const { network } = this.world;
    this.state = 'down';
    this.process.alive = false;
    network.listeners.delete(this.name);
    for (const connection of network.connectionsOf(this.name)) connection.die(this.name, othersNoticeMs);
  }

  private beginStop(clean: boolean): void {
    this.broker.stops.push({ start: this.world.loop.stamp(), end: Infinity, clean });
  }

  private endStops(): void {
    for (const stop of this.broker.stops as Span[]) stop.end = Math.min(stop.end, this.world.loop.stamp());
  }

  private onAlert(code: string, text: string): void {
    const { world, name } = this;
    world.journal.note(`${name} logs ${code}: ${text}`);
    const uncalledFor = code === 'BROKER_FAILED' && this.broker.stops.at(-1)?.end !== Infinity;
    if (CONFESSIONS.includes(code) || uncalledFor) world.fail('no defect is logged', `${name} logs ${code}: ${text}`);
  }

  private drive(process: Process): Drive {
    const { world, dice, until } = this;
    const { loop, plan } = world;
    return {
      sleep: (ms) => process.sleep(ms),
      readMs: () => {
        if (this.cold && this.state === 'starting') return dice.scale(50, 1000);
        return loop.now < until.slow ? dice.scale(20, 400) : plan.readMs * dice.scale(0.5, 2);
      },
      fateOf: (store, writes) => this.fateOf(store, writes),
      freeBytes: () => (loop.now < Math.max(until.low, until.full) ? RESERVE_BYTES / 2 : PERFECT_DRIVE.freeBytes()),
      opened: (store) => {
        if (store === 'server') return;
        this.inDoubt = false;
        if (this.state === 'up') this.endStops();
      },
    };
  }

  private fateOf(store: string, writes: readonly Write[]): CommitFate {
    const { world, dice, until } = this;
    const { loop, plan, journal } = world;
    for (const write of writes) {
      journal.absorb(write.kind === 'deleteRange' ? write.range.start : write.key);
      if (write.kind === 'put') journal.absorb(write.value);
    }
    const strikes = (rate: number): boolean => world.stormy && dice.chance(rate);
    const inject = (kind: string, ms: number): void =>
      world.fault(kind, `${kind} on ${this.name}${store === 'server' ? ", in the server's store" : ''}`, ms);
    const fail = (error: CommitFate['error'], lands: boolean, ms: number): CommitFate => {
      this.broker.failedCommits.push({ start: loop.stamp(), end: loop.now + ms });
      return { error, lands, ms };
    };

    const aimed = world.stormy && store !== 'server' ? this.nextCommit : undefined;
    if (aimed) this.nextCommit = undefined;
    let ms = plan.commitMs * dice.scale(0.5, 2);
    if (loop.now < until.slow) ms += dice.scale(20, 400);
    if (aimed === 'slow' || strikes(plan.rates.slowCommit)) inject('a slow commit', (ms += dice.scale(50, 1500)));
    if (loop.now < until.full) return fail('STORAGE_FULL', false, ms);
    if (aimed === 'failed' || strikes(plan.rates.failedCommit)) {
      inject('a failed commit', ms);
      return fail('STORE_FAILED', false, ms);
    }
    if (!strikes(plan.rates.unknownCommit)) return { lands: true, ms };
    const lands = dice.chance(0.5);
    inject(`an unknown commit that ${lands ? 'lands' : 'is lost'}`, ms);
    if (store !== 'server') {
      this.inDoubt = true;
      this.beginStop(false);
    }
    return fail('COMMIT_UNKNOWN', lands, ms);
  }
}
