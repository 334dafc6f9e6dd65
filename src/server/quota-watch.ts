import { type Clock, every } from '../base/clock.js';
import type { Log } from '../base/log.js';
import type { MemoryBudget } from '../base/memory-budget.js';
import type { Broker } from '../broker/broker.js';
import type { Brokers } from './brokers.js';
import type { Connections } from './connections.js';
import { grouped, nameLargest, QuotaAlarm } from './quota-alarms.js';

const CHECK_MS = 1000;
/** Disk is low, and worth an alert, while less than this many reserves are free. */
export const LOW_DISK_RESERVES = 2;

/** Looks at the use of each adjustable limit every second, so that operators hear of it before publishers do. */
export class QuotaWatch {
  /** The most guaranteed bytes that were seen on all Brokers together. */
  peakStoredBytes = 0;
  stop = (): void => undefined;
  private diskLow = false;
  private readonly connectionAlarm: QuotaAlarm;
  private readonly memoryAlarm: QuotaAlarm;

  constructor(
    private readonly brokers: Brokers,
    private readonly connections: Connections,
    private readonly memory: MemoryBudget,
    private readonly log: Log,
  ) {
    const advice = (): string => '"waybill server connections" lists them, and --max-connections raises the limit.';
    this.connectionAlarm = new QuotaAlarm(log, 'CONNECTIONS', 'connections', advice);
    const cure = (): string =>
      `Volatile events are refused at 100%. ${nameLargest(brokers.all())} --memory-budget raises the limit.`;
    this.memoryAlarm = new QuotaAlarm(log, 'MEMORY', 'memory for volatile events', cure);
  }

  start(clock: Clock): void {
    this.check();
    this.stop = every(clock, CHECK_MS, () => this.check());
  }

  private check(): void {
    for (const { alarms } of this.brokers.hosted()) alarms?.check();
    const brokers = this.brokers.all();
    const storedBytes = brokers.reduce((sum, { engine }) => sum + engine.quota.storedBytes, 0);
    this.peakStoredBytes = Math.max(this.peakStoredBytes, storedBytes);
    this.connectionAlarm.check(this.connections.count, this.connections.limit);
    this.memoryAlarm.check(this.memory.chargedBytes, this.memory.keepingBytes);
    if (brokers.length > 0) this.checkDisk(brokers);
  }

  /** All Brokers share one disk, so any one's measure of it will do. */
  private checkDisk(brokers: Broker[]): void {
    const { diskFreeBytes, diskReserveBytes } = brokers[0].engine.quota;
    const low = diskFreeBytes < diskReserveBytes * (LOW_DISK_RESERVES + (this.diskLow ? 0.5 : 0));
    if (low === this.diskLow) return;
    this.diskLow = low;
    if (!low) return this.log.info('DISK_NORMAL', 'There is enough free disk again.');
    this.log.alert(
      'DISK_LOW',
      `Only ${grouped(Math.max(diskFreeBytes, 0))} bytes of disk are free, and publishes are refused below ` +
        `${grouped(diskReserveBytes)}. ${nameLargest(brokers)}`,
    );
  }
}
