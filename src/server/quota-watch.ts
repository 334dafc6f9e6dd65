import type { Broker } from '../broker/broker.js';
import { type Clock, every } from '../base/clock.js';
import { quote, type WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Log } from '../base/log.js';
import type { Brokers } from './brokers.js';
import type { Connections } from './connections.js';
import type { AttachedPart } from './hosted-broker.js';
import { atMostEachMinute } from './log/throttle.js';
import { largestQueues } from './queue-sizes.js';

const CHECK_MS = 1000;
/** An alert is over once use has fallen this far below its threshold, so that hovering there logs it only once. */
const CALM_PERCENT = LIMITS.alertPercent - 10;
/** Disk is low, and worth an alert, while less than this many reserves are free. */
export const LOW_DISK_RESERVES = 2;

/** Logs an alert when the use of a limit reaches 80%, and a note when that is over. */
export class QuotaAlarm {
  private raised = false;

  /** @param advice Follows the figures in the alert. It is only worked out then. */
  constructor(
    private readonly log: Log,
    private readonly code: string,
    private readonly what: string,
    private readonly advice: () => string,
  ) {}

  check(used: number, limit: number): void {
    const percent = Math.floor((used / limit) * 100);
    if (this.raised ? percent >= CALM_PERCENT : percent < LIMITS.alertPercent) return;
    this.raised = !this.raised;
    const figures = `${percent}% of the limit on ${this.what} is in use (${grouped(used)} of ${grouped(limit)}).`;
    if (this.raised) this.log.alert(`${this.code}_HIGH`, `${figures} ${this.advice()}`);
    else this.log.info(`${this.code}_NORMAL`, figures);
  }
}

/** Looks at the use of each adjustable limit every second, so that operators hear of it before publishers do. */
export class QuotaWatch {
  /** The most guaranteed bytes that were seen on all Brokers together. */
  peakStoredBytes = 0;
  stop = (): void => undefined;
  private diskLow = false;
  private readonly connectionAlarm: QuotaAlarm;
  private readonly brokerChecks = new Set<() => void>();

  constructor(
    private readonly brokers: Brokers,
    private readonly connections: Connections,
    private readonly log: Log,
  ) {
    const advice = (): string => '"waybill server connections" lists them, and --max-connections raises the limit.';
    this.connectionAlarm = new QuotaAlarm(log, 'CONNECTIONS', 'connections', advice);
  }

  start(clock: Clock): void {
    this.check();
    this.stop = every(clock, CHECK_MS, () => this.check());
  }

  /** Watches a Broker's quotas while it is open. */
  attach(broker: Broker): AttachedPart {
    const { quota } = broker.engine;
    const advice = (setting: string) => (): string =>
      `Publishes are refused at 100%. ${nameLargest([broker])} Drain or clear them, or raise ${setting}.`;
    const stored = new QuotaAlarm(broker.log, 'STORED_BYTES', 'stored bytes', advice('max_stored_bytes'));
    const volatile = new QuotaAlarm(broker.log, 'VOLATILE_BYTES', 'volatile bytes', advice('max_volatile_bytes'));
    const check = (): void => {
      stored.check(quota.storedBytes, quota.limits.storedBytes);
      volatile.check(quota.volatileBytes, quota.limits.volatileBytes);
    };
    this.brokerChecks.add(check);

    // A burst can pass 80% and 100% between two looks, and no refusal may come unannounced.
    const mayLog = atMostEachMinute(broker.clock);
    quota.onRefusal = ({ reason, message }: WaybillError): void => {
      if (!mayLog(reason)) return;
      check();
      broker.log.alert('PUBLISH_REFUSED', `Publishes are being refused. ${message} ${nameLargest([broker])}`);
    };
    return { close: () => void this.brokerChecks.delete(check) };
  }

  private check(): void {
    for (const check of this.brokerChecks) check();
    const brokers = this.brokers.all();
    const storedBytes = brokers.reduce((sum, { engine }) => sum + engine.quota.storedBytes, 0);
    this.peakStoredBytes = Math.max(this.peakStoredBytes, storedBytes);
    this.connectionAlarm.check(this.connections.count, this.connections.limit);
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

function nameLargest(brokers: Broker[]): string {
  const named = brokers
    .flatMap((broker) => largestQueues(broker.engine.all()).map((queue) => ({ ...queue, broker })))
    .sort((a, b) => Number(b.bytes - a.bytes))
    .slice(0, 5)
    .map(({ name, length, bytes, broker }) => {
      const place = brokers.length > 1 ? ` on ${quote(broker.name)}` : '';
      return `${quote(name)}${place} (${grouped(length)} events, ${grouped(bytes)} bytes)`;
    });
  return named.length > 0 ? `The largest queues are ${named.join(', ')}.` : 'No queue holds events.';
}

function grouped(count: number | bigint): string {
  return count.toLocaleString('en-US');
}
