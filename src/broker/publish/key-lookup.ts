import { WaybillError } from '../../base/errors.js';
import { Charge, type Engine, type Pinned, type Row } from '../../queue/index.js';
import { type IdempotencyKeys, storeKeyOf } from './idempotency-keys.js';
import { KEY_TAG, RawEvent } from './raw-event.js';

export interface KeyLookupParts {
  readonly engine: Engine;
  readonly idempotencyKeys: IdempotencyKeys;
}

/** The objects that keep one key while its job is in flight. */
const ROW_BYTES = 400;
const KEY_TAG_BYTES = Buffer.of((KEY_TAG & 127) | 128, KEY_TAG >> 7);

/** Whether encoded events are worth searching for keys. It costs far less than walking them, and may err either way. */
export function mayHaveKeys(bytes: Buffer): boolean {
  return bytes.includes(KEY_TAG_BYTES);
}

/** Reads the idempotency keys of one job's events, and keeps them in the latest view until it is released. */
export class KeyLookup {
  /** Whether `loaded` has resolved. */
  ready = false;
  readonly loaded: Promise<void>;
  /** About what the keys take in the store. */
  readonly bytes: number = 0;
  private readonly pinned: Pinned;
  /** For each event, its place among the pinned rows. */
  private readonly places: number[] = [];
  private readonly charge = new Charge();

  /** @param read Has `raw` read the event at an index. */
  constructor(
    private readonly parts: KeyLookupParts,
    group: string,
    count: number,
    read: (raw: RawEvent, index: number) => RawEvent,
  ) {
    const raw = new RawEvent();
    const keys: Buffer[] = [];
    for (let index = 0; index < count; index++) {
      this.places.push(keys.length);
      try {
        const key = storeKeyOf(group, read(raw, index));
        if (key) this.bytes += keys[keys.push(key) - 1].length;
      } catch (error) {
        // An event that is malformed is refused when it is routed.
        if (!(error instanceof WaybillError)) throw error;
      }
    }
    parts.engine.quota.chargeWorking(this.charge, 2 * this.bytes + keys.length * ROW_BYTES);
    this.pinned = parts.idempotencyKeys.pin(keys);
    this.ready = this.pinned.ready;
    this.loaded = this.pinned.loaded.then(() => void (this.ready = true));
    // Its job may fail before it waits.
    this.loaded.catch(() => {});
  }

  /** The event must have a key. */
  rowOf(index: number): Row {
    return this.pinned.rows[this.places[index]];
  }

  /** Call it once, when the job has committed or failed. */
  release(): void {
    this.pinned.release();
    this.parts.engine.quota.release(this.charge);
  }
}
