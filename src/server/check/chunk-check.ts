import { fromBinary } from '@bufbuild/protobuf';
import { EngineRecordSchema } from '../../../gen/ts/waybill/storage/v1/queue_pb.js';
import { EnvelopeSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { quote } from '../../base/errors.js';
import { RawEvent } from '../../broker/publish/raw-event.js';
import {
  type Body,
  Chunk,
  CHUNK_PLACES,
  chunkOf,
  type Entry,
  placeOf,
  ReferenceCounts,
  referencesOf,
} from '../../queue/index.js';
import { key, numberIn, range } from '../../store/keys.js';
import type { CatalogCheck } from './catalog-check.js';
import type { Examination } from './findings.js';
import { attempt, decoded } from './records.js';

/** What is remembered of a chunk once its bytes have been let go. */
interface Known {
  /** By place. Zero: it has no sound event there. */
  readonly sizes: Uint32Array;
  readonly use: ReferenceCounts;
}

/** Checks a Broker's stored events, counts the references to them, and compares that with the stored counts. */
export class ChunkCheck {
  /** Unset for a chunk that was looked for in vain. */
  private readonly chunks = new Map<number, Known | undefined>();
  /** How many events cannot be read by any definition, by type. */
  private readonly undefinedTypes = new Map<string, number>();
  private readonly event = new RawEvent();

  constructor(
    private readonly exam: Examination,
    private readonly catalog: CatalogCheck,
  ) {}

  async readEvents(): Promise<void> {
    for await (const record of this.exam.read(range('chunk'))) this.take(numberIn(record.key), record.value);
  }

  /** Looks for the chunks of these events that the scan did not yield. */
  async fetch(bodies: readonly Body[]): Promise<void> {
    for (const number of new Set(bodies.map((body) => chunkOf(body.number)))) {
      if (this.chunks.has(number) || !Number.isSafeInteger(number)) continue;
      this.chunks.set(number, undefined);
      const bytes = await this.exam.remains.get(key('chunk', number));
      if (bytes) this.take(number, bytes);
    }
  }

  /** Counts a reference, unless its event is missing or unsound. */
  retain({ body: { number, size }, note }: Entry): boolean {
    const chunk = this.chunks.get(chunkOf(number));
    if (size === 0 || chunk?.sizes[placeOf(number)] !== size) return false;
    chunk.use.retain(placeOf(number), size, referencesOf(note));
    return true;
  }

  /** Runs when every reference has been counted. */
  async settle(): Promise<void> {
    const { exam } = this;
    const agreeing = new Set<number>();
    let wrong = 0;
    for await (const record of exam.read(range('chunkUse'))) {
      const number = numberIn(record.key);
      if (this.chunks.get(number)?.use.encode().equals(record.value)) agreeing.add(number);
      else if (!this.chunks.get(number)) wrong++;
    }
    let [storedBytes, spareBytes, lastChunk] = [0, 0, 0];
    for (const [number, chunk] of this.chunks) {
      if (!chunk) continue;
      if (!agreeing.has(number)) wrong++;
      storedBytes += chunk.use.liveBytes;
      spareBytes += chunk.use.spareBytes;
      lastChunk = Math.max(lastChunk, number);
      if (chunk.use.liveBytes > 0) exam.keep(key('chunkUse', number), chunk.use.encode());
      else exam.drop(key('chunk', number));
    }
    if (wrong > 0)
      exam.report(`Chunks whose reference counts disagree with the queues: ${wrong}. A salvage counts anew.`);
    for (const [type, count] of this.undefinedTypes) {
      const cure = 'A salvage keeps them, and they can be read once it is defined as it was';
      exam.report(`Stored events of the type ${quote(type)} have lost their definition: ${count}. ${cure}.`);
    }
    await this.settleTotals(storedBytes, spareBytes, lastChunk);
  }

  private async settleTotals(storedBytes: number, spareBytes: number, lastChunk: number): Promise<void> {
    const stored = decoded(EngineRecordSchema, await this.exam.remains.get(key('engine')));
    const [said, next] = [Number(stored?.storedBytes ?? 0), Number(stored?.nextChunk ?? 0) || 1];
    if (said !== storedBytes || next <= lastChunk) {
      const text = `The totals say ${said} bytes up to chunk ${next - 1}, but the queues hold ${storedBytes} up to chunk ${lastChunk}`;
      this.exam.report(`${text}. A salvage counts anew.`);
    } else if (Number(stored?.spareBytes ?? 0) !== spareBytes) {
      this.exam.report(`The totals misstate the ${spareBytes} bytes that only history holds. A salvage counts anew.`);
    }
    const totals = {
      storedBytes: BigInt(storedBytes),
      spareBytes: BigInt(spareBytes),
      nextChunk: BigInt(Math.max(next, lastChunk + 1)),
    };
    this.exam.keepMessage(key('engine'), EngineRecordSchema, totals);
  }

  private take(number: number, bytes: Buffer): void {
    const chunk = attempt(() => Chunk.decode(bytes));
    if (!chunk || chunk.starts.length > CHUNK_PLACES) return this.exam.report(`The chunk ${number} is malformed.`);
    const sizes = new Uint32Array(chunk.starts.length);
    const use = new ReferenceCounts(Array.from(sizes));
    chunk.starts.forEach((_, place) => {
      const event = chunk.event(place)!;
      use.heldBytes += event.length;
      if (attempt(() => this.isSound(event))) sizes[place] = event.length;
    });
    this.chunks.set(number, { sizes, use });
    this.exam.keep(key('chunk', number), bytes);
  }

  /** Whether an encoded event can be read. It throws if the event is malformed. */
  isSound(bytes: Buffer): boolean {
    const { type, revision, bodyStart, bodyEnd, envelopeStart, envelopeEnd } = this.event.read(bytes);
    if (type === '') return false;
    fromBinary(EnvelopeSchema, bytes.subarray(envelopeStart, envelopeEnd));
    const schema = this.catalog.schemaOf(type, revision);
    if (schema) schema.view(bytes, bodyStart, bodyEnd);
    else this.undefinedTypes.set(type, (this.undefinedTypes.get(type) ?? 0) + 1);
    return true;
  }
}
