import { quote, type WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Log } from '../base/log.js';
import { atMostEachMinute } from '../base/log-throttle.js';
import type { Broker } from '../broker/broker.js';
import { largestQueues } from './queue-sizes.js';

/** An alert is over once use has fallen this far below its threshold, so that hovering there logs it only once. */
const CALM_PERCENT = LIMITS.alertPercent - 10;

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

/** The alarms of one Broker's quotas. */
export class BrokerAlarms {
  private readonly stored: QuotaAlarm;
  private readonly volatile: QuotaAlarm;
  private readonly mayLog: (key: string) => boolean;

  constructor(private readonly broker: Broker) {
    const advice = (setting: string) => (): string =>
      `Publishes are refused at 100%. ${nameLargest([broker])} Drain or clear them, or raise ${setting}.`;
    this.stored = new QuotaAlarm(broker.log, 'STORED_BYTES', 'stored bytes', advice('max_stored_bytes'));
    this.volatile = new QuotaAlarm(broker.log, 'VOLATILE_BYTES', 'volatile bytes', advice('max_volatile_bytes'));
    this.mayLog = atMostEachMinute(broker.clock);
  }

  check(): void {
    const { quota } = this.broker.engine;
    this.stored.check(quota.storedBytes, quota.limits.storedBytes);
    this.volatile.check(quota.volatileBytes, quota.limits.volatileBytes);
  }

  /** A burst can pass 80% and 100% between two looks, and no refusal may come unannounced. */
  refused({ reason, message }: WaybillError): void {
    const { broker } = this;
    if (!this.mayLog(reason)) return;
    this.check();
    broker.log.alert('PUBLISH_REFUSED', `Publishes are being refused. ${message} ${nameLargest([broker])}`);
  }
}

export function nameLargest(brokers: Broker[]): string {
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

export function grouped(count: number | bigint): string {
  return count.toLocaleString('en-US');
}
