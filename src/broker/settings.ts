import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { type BrokerSettings, BrokerSettingsSchema } from '../../gen/ts/waybill/v1/broker_pb.js';
import { checkSize } from '../base/field-checks.js';
import { LIMITS } from '../base/limits.js';
import type { QuotaLimits } from '../queue/quota.js';
import type { Work } from '../queue/work.js';
import { key } from '../store/keys.js';
import type { StoreReader } from '../store/store.js';
import { Turns } from '../base/turns.js';

/** The rules that need no Broker, so that a configuration file can be checked without one. */
export function checkBrokerSettings(next: BrokerSettings): void {
  checkSize('description', Buffer.byteLength(next.description), LIMITS.descriptionBytes);
  checkSize('max_event_bytes', Number(next.maxEventBytes), LIMITS.largestEventBytes);
}

/** What an administrator has set on a Broker, and the limits that follow from it. */
export class Settings {
  /** A change holds its turn from reading `current` until it is committed, so that none undoes another. */
  readonly turns = new Turns();
  private readonly checks: ((next: BrokerSettings) => void)[] = [];
  private readonly listeners: (() => void)[] = [];

  private constructor(public current: BrokerSettings) {}

  static async open(store: StoreReader): Promise<Settings> {
    const bytes = await store.get(key('settings'));
    return new Settings(bytes ? fromBinary(BrokerSettingsSchema, bytes) : create(BrokerSettingsSchema));
  }

  get eventBytes(): number {
    return Number(this.current.maxEventBytes) || LIMITS.eventBytes;
  }

  get storedBytes(): number {
    return Number(this.current.maxStoredBytes) || LIMITS.storedBytes;
  }

  get volatileBytes(): number {
    return Number(this.current.maxVolatileBytes) || LIMITS.volatileBytes;
  }

  /** The limits of the engine, which follow these settings as they change. */
  quotaLimits(host: { readonly diskReserveBytes: number }): QuotaLimits {
    const limits = {
      storedBytes: this.storedBytes,
      volatileBytes: this.volatileBytes,
      diskReserveBytes: host.diskReserveBytes,
    };
    this.watch({
      changed: () => Object.assign(limits, { storedBytes: this.storedBytes, volatileBytes: this.volatileBytes }),
    });
    return limits;
  }

  /** For a part with settings of its own: `check` throws to refuse, and `changed` runs after each commit. */
  watch({ check, changed }: { check?: (next: BrokerSettings) => void; changed?: () => void }): void {
    if (check) this.checks.push(check);
    if (changed) this.listeners.push(changed);
  }

  check(next: BrokerSettings): void {
    checkBrokerSettings(next);
    for (const check of this.checks) check(next);
  }

  /** Checks new settings, which take effect when `work` is committed. */
  stage(next: BrokerSettings, work: Work): void {
    this.check(next);
    work.put(key('settings'), toBinary(BrokerSettingsSchema, next));
    work.onCommit(() => {
      this.current = next;
      for (const changed of this.listeners) changed();
    });
  }
}
