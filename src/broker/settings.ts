import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { type BrokerSettings, BrokerSettingsSchema } from '../../gen/ts/waybill/v1/broker_pb.js';
import { checkSize } from '../base/field-checks.js';
import { LIMITS } from '../base/limits.js';
import { Cell, type QuotaLimits, type Work } from '../queue/index.js';
import { key } from '../store/keys.js';
import type { StoreReader } from '../store/store.js';
import { rulesOf } from './transactions/settings.js';

/** The rules that need no Broker, so that a configuration file can be checked without one. */
export function checkBrokerSettings(next: BrokerSettings): void {
  checkSize('description', Buffer.byteLength(next.description), LIMITS.descriptionBytes);
  checkSize('max_event_bytes', Number(next.maxEventBytes), LIMITS.largestEventBytes);
  rulesOf(next);
}

/** The settings, and what follows from them, worked out once. */
interface Resolved {
  readonly record: BrokerSettings;
  readonly eventBytes: number;
  readonly storedBytes: number;
  readonly volatileBytes: number;
}

/** What an administrator has set on a Broker, and the limits that follow from it. */
export class Settings {
  private readonly resolved: Cell<Resolved>;

  private constructor(record: BrokerSettings) {
    this.resolved = new Cell(resolve(record));
  }

  static async open(store: StoreReader): Promise<Settings> {
    const bytes = await store.get(key('settings'));
    return new Settings(bytes ? fromBinary(BrokerSettingsSchema, bytes) : create(BrokerSettingsSchema));
  }

  get current(): BrokerSettings {
    return this.resolved.value.record;
  }

  get eventBytes(): number {
    return this.resolved.value.eventBytes;
  }

  get storedBytes(): number {
    return this.resolved.value.storedBytes;
  }

  get volatileBytes(): number {
    return this.resolved.value.volatileBytes;
  }

  /** The limits of the engine, which follow these settings as they change. */
  quotaLimits({ diskReserveBytes }: { readonly diskReserveBytes: number }): QuotaLimits {
    const { resolved } = this;
    return {
      diskReserveBytes,
      get storedBytes() {
        return resolved.value.storedBytes;
      },
      get volatileBytes() {
        return resolved.value.volatileBytes;
      },
    };
  }

  /** Throws if a setting is out of range. */
  set(work: Work, next: BrokerSettings): void {
    checkBrokerSettings(next);
    work.put(key('settings'), toBinary(BrokerSettingsSchema, next));
    this.resolved.set(work, resolve(next));
  }
}

function resolve(record: BrokerSettings): Resolved {
  return {
    record,
    eventBytes: Number(record.maxEventBytes) || LIMITS.eventBytes,
    storedBytes: Number(record.maxStoredBytes) || LIMITS.storedBytes,
    volatileBytes: Number(record.maxVolatileBytes) || LIMITS.volatileBytes,
  };
}
