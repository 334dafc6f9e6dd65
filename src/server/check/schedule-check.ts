import { create, fromBinary } from '@bufbuild/protobuf';
import { type ScheduledType, ScheduledTypeSchema } from '../../../gen/ts/waybill/storage/v1/schedule_pb.js';
import { quote } from '../../base/errors.js';
import { addressKey, bytesOf, decodeParcel, encodeAddress, encodeParcel } from '../../broker/schedule/parcel.js';
import { key, range, textsIn } from '../../store/keys.js';
import type { ChunkCheck } from './chunk-check.js';
import type { Examination } from './findings.js';
import { attempt } from './records.js';

/** Findings name the schedule as they would a queue. */
const NAME = '#schedule';

/** Checks a Broker's scheduled events and idempotency keys. The parcels are the truth, and the rest follows from them. */
export class ScheduleCheck {
  private readonly stored = new Map<string, ScheduledType>();
  private readonly counted = new Map<string, ScheduledType>();
  private parcels = 0;

  constructor(
    private readonly exam: Examination,
    private readonly chunks: ChunkCheck,
  ) {}

  async run(): Promise<void> {
    const { exam } = this;
    for await (const record of exam.read(range('scheduledType')))
      this.stored.set(textsIn(record.key)[0], fromBinary(ScheduledTypeSchema, record.value));
    await this.readParcels();
    this.settleTotals();
    let addresses = 0;
    for await (const record of exam.read(range('parcelAddress'))) addresses += Number(record.value.length > 0);
    if (addresses !== this.parcels)
      exam.report(`The schedule has ${this.parcels} parcels, but ${addresses} addresses. A salvage makes them anew.`);
    for (const table of ['keyExpiry', 'idempotencyKey'] as const) {
      for await (const record of exam.read(range(table))) exam.keep(record.key, record.value);
    }
  }

  private async readParcels(): Promise<void> {
    const { exam, chunks } = this;
    for await (const record of exam.read(range('parcel'))) {
      const found = decodeParcel(record);
      const parcel = { ...found, events: found.events.filter((event) => attempt(() => chunks.isSound(event))) };
      if (parcel.events.length === 0) continue;
      this.parcels++;
      exam.keep(record.key, encodeParcel(parcel));
      exam.keep(addressKey(parcel.firstEventId), encodeAddress(parcel));

      const { voidBelow = 0n } = this.stored.get(parcel.type) ?? {};
      if (!this.counted.has(parcel.type)) this.counted.set(parcel.type, create(ScheduledTypeSchema, { voidBelow }));
      const counts = this.counted.get(parcel.type)!;
      counts.length += BigInt(parcel.events.length);
      counts.bytes += BigInt(bytesOf(parcel.events));
      if (parcel.number < voidBelow) counts.voidLength += BigInt(parcel.events.length);
      for (const least of [BigInt(parcel.number + 1), voidBelow])
        if (least > counts.nextNumber) counts.nextNumber = least;
    }
  }

  private settleTotals(): void {
    const nothing = create(ScheduledTypeSchema);
    for (const type of new Set([...this.stored.keys(), ...this.counted.keys()])) {
      const [said, found] = [this.stored.get(type) ?? nothing, this.counted.get(type) ?? nothing];
      const lostEvents = Number(said.length - found.length);
      if (lostEvents > 0) {
        const text = `Scheduled events of the type ${quote(type)} are missing or malformed: ${lostEvents} lost.`;
        this.exam.report(text, { queue: NAME, lostEvents });
      } else if (lostEvents < 0 || said.bytes !== found.bytes || said.nextNumber < found.nextNumber)
        this.exam.report(`The count of the scheduled events of ${quote(type)} is wrong. A salvage counts anew.`);
      if (found.length > 0n) this.exam.keepMessage(key('scheduledType', type), ScheduledTypeSchema, found);
    }
  }
}
