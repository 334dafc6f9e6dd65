import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { NoteSchema } from '../../../gen/ts/waybill/storage/v1/queue_pb.js';
import type { ClockReading } from '../../base/clock.js';
import { DEFAULT_PRIORITY } from '../../base/priority.js';
import { LENGTH, numberSize, putVarint, tag, VARINT, WireReader, WireWriter } from '../../base/wire.js';
import { Body } from '../body.js';
import { Entry, type Note } from '../entry.js';
import { noteWith } from '../label.js';
import { DIRECTORY_PAGES, emptySlots, PAGE_SLOTS, slotOf, type Slots, type Summary } from './page.js';

// `waybill.storage.v1.Page` and `Directory` by hand: every commit writes one of each for each queue that it touches.

const [SLOT, EVENT, SIZE, ENQUEUED, EXPIRY, KEY, PUBLISHER, DELIVERIES, FAILURES, NOT_BEFORE, NOTES] = [
  1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11,
];
const [PRIORITY, LOT, RETRIALS, REASON, REASON_TEXTS, WRITTEN_AT, LABEL] = [12, 13, 14, 15, 16, 17, 18];
/** Fields of PageSummary. */
const [PRIORITY_COUNTS, TYPE_BITS, EARLIER, LATER] = [6, 7, 8, 9];
/** These are stored as the step from the value before, which is nearly always small. */
const STEPPED = new Set([EVENT, ENQUEUED, EXPIRY, PUBLISHER, PRIORITY, LABEL]);

/** One packed list of a page being written. It starts as all zeros, which most values are, so those cost nothing. */
class Column {
  private readonly bytes = Buffer.alloc(PAGE_SLOTS * 8);
  /** Bytes that the values so far take beyond one each. */
  private extra = 0;
  used = false;

  constructor(private readonly field: number) {}

  /** Indexes must rise. */
  set(index: number, value: number): void {
    this.extra = putVarint(this.bytes, index + this.extra, value) - index - 1;
    this.used = true;
  }

  /** In the zigzag form of `sint64`. */
  setStep(index: number, step: number): void {
    this.set(index, step < 0 ? -2 * step - 1 : 2 * step);
  }

  moveTo(out: WireWriter, count: number): void {
    if (!this.used) return;
    out.field(this.field, this.bytes, 0, count + this.extra);
    this.bytes.fill(0, 0, count + this.extra);
    this.extra = 0;
    this.used = false;
  }
}

const written = [SLOT, EVENT, SIZE, ENQUEUED, EXPIRY, KEY, PUBLISHER, DELIVERIES, FAILURES, NOT_BEFORE].map(
  (field) => new Column(field),
);
const writtenRarely = [PRIORITY, LOT, RETRIALS, REASON, LABEL].map((field) => new Column(field));
const BEFORE_FIRST = new Entry(new Body(undefined, 0, 0, true, 0, 0, 0), true, 0, undefined);

/** Writes the stored entries among the slots. @param reading See `Page`. Unset: delays are wall times already. */
export function encodePage(entries: Readonly<Slots>, reading?: ClockReading): Buffer {
  const clockOffset = reading ? reading.wall - reading.monotonic : 0;
  const [slots, events, sizes, enqueued, expiries, keys, publishers, deliveries, failures, notBefore] = written;
  const [priorities, lots, retrials, reasons, labels] = writtenRarely;
  const noted: Entry[] = [];
  let texts: string[] | undefined;
  let previous = BEFORE_FIRST;
  let count = 0;
  for (const entry of entries) {
    if (entry === undefined || !entry.stored) continue;
    const { body } = entry;
    const before = previous.body;
    slots.set(count, slotOf(entry.position));
    events.setStep(count, body.number - before.number);
    sizes.set(count, body.size);
    if (entry.enqueuedAt !== previous.enqueuedAt) enqueued.setStep(count, entry.enqueuedAt - previous.enqueuedAt);
    if (body.expiresAt !== before.expiresAt) expiries.setStep(count, body.expiresAt - before.expiresAt);
    if (body.key !== 0) keys.set(count, body.key);
    if (body.publisher !== before.publisher) publishers.setStep(count, body.publisher - before.publisher);
    if (entry.deliveries !== 0) deliveries.set(count, entry.deliveries);
    if (entry.failures !== 0) failures.set(count, entry.failures);
    if (entry.notBefore !== 0) notBefore.set(count, entry.notBefore + clockOffset);
    if (body.priority !== before.priority) priorities.setStep(count, body.priority - before.priority);
    const { past } = entry;
    if (past !== undefined) {
      if (past.lot !== 0) lots.set(count, past.lot);
      if (past.retrials !== 0) retrials.set(count, past.retrials);
      if (past.reason !== '') reasons.set(count, (texts ??= []).indexOf(past.reason) + 1 || texts.push(past.reason));
    }
    const { note } = entry;
    if (note !== previous.note) {
      if (note?.label === undefined) noted.push(entry);
      else labels.setStep(count, note.label - (previous.note?.label ?? 0));
    }
    previous = entry;
    count++;
  }
  const out = new WireWriter(64 + count * 10);
  const delayed = notBefore.used;
  for (const column of written) column.moveTo(out, count);
  for (const column of writtenRarely) column.moveTo(out, count);
  for (const text of texts ?? []) out.string(REASON_TEXTS, text);
  if (delayed && reading) out.number(WRITTEN_AT, reading.wall);
  for (const { note, position } of noted) {
    const record = {
      slot: slotOf(position),
      subscriptionIds: note?.subscriptionIds.slice(),
      deadLetter: note?.deadLetter,
      acknowledger: note?.acknowledger?.id,
      acknowledgerGroup: note?.acknowledger?.group,
      replayed: note?.replayed,
    };
    out.field(NOTES, toBinary(NoteSchema, create(NoteSchema, record)));
  }
  return out.finish();
}

/** Scratch space for reading: one list for each field of Page, by field number. */
const columns = Array.from({ length: LABEL + 1 }, () => new Float64Array(PAGE_SLOTS));

export function decodePage(pageNumber: number, bytes: Buffer, reading?: ClockReading): Slots {
  const [, slots, events, sizes, enqueued, expiries, keys, publishers, deliveries, failures, notBefore] = columns;
  const [priorities, lots, retrials, reasons] = columns.slice(PRIORITY);
  const labels = columns[LABEL];
  const texts = [''];
  const notes = new Map<number, Note | undefined>();
  let count = 0;
  let writtenAt = 0;
  for (const column of columns) column.fill(0);
  for (const input = new WireReader(bytes); input.more;) {
    const fieldTag = input.varint();
    const field = fieldTag >>> 3;
    if (fieldTag === tag(NOTES, LENGTH)) {
      const { slot, subscriptionIds, deadLetter, acknowledger, acknowledgerGroup, replayed } = fromBinary(
        NoteSchema,
        input.slice(),
      );
      if (acknowledger)
        notes.set(slot, { subscriptionIds, acknowledger: { id: acknowledger, group: acknowledgerGroup } });
      else if (replayed) notes.set(slot, { subscriptionIds, deadLetter, replayed });
      else notes.set(slot, subscriptionIds.length > 0 || deadLetter ? { subscriptionIds, deadLetter } : undefined);
    } else if (fieldTag === tag(REASON_TEXTS, LENGTH)) texts.push(input.string());
    else if (fieldTag === tag(WRITTEN_AT, VARINT)) writtenAt = input.varint();
    else if (field < REASON_TEXTS || field === LABEL) {
      count = 0;
      for (const list = input.nested(); list.more;) columns[field][count++] = list.varint();
      if (STEPPED.has(field)) fromSteps(columns[field], count);
    } else input.skip(fieldTag);
  }
  // If the clock has been set back since the page was written, no time is taken to have passed.
  const clockOffset = reading ? Math.max(reading.wall, writtenAt) - reading.monotonic : 0;
  const result = emptySlots();
  let note: Note | undefined;
  // `| 0` keeps the small fields integers, so that loaded entries have the same shape in V8 as new ones.
  for (let index = 0; index < count; index++) {
    const slot = slots[index] | 0;
    if (notes.has(slot)) note = notes.get(slot);
    else if (labels[index] > 0 && labels[index] !== note?.label) note = noteWith(labels[index] | 0);
    const body = new Body(
      undefined,
      0,
      sizes[index] | 0,
      true,
      expiries[index],
      keys[index] | 0,
      publishers[index] | 0,
      (DEFAULT_PRIORITY + priorities[index]) | 0,
    );
    body.number = events[index];
    const entry = (result[slot] = new Entry(body, true, enqueued[index], note));
    entry.position = pageNumber * PAGE_SLOTS + slot;
    entry.deliveries = deliveries[index] | 0;
    entry.failures = failures[index] | 0;
    if (lots[index] > 0 || reasons[index] > 0) {
      const hints = { lot: lots[index] | 0, retrials: retrials[index] | 0, reason: texts[reasons[index]] ?? '' };
      Object.assign(entry.withPast(), hints);
    }
    entry.loaded(notBefore[index] > 0 ? Math.max(notBefore[index] - clockOffset, 0) : 0);
  }
  return result;
}

function fromSteps(column: Float64Array, count: number): void {
  for (let index = 0, value = 0; index < count; index++) {
    const step = column[index];
    column[index] = value += step % 2 === 1 ? -(step + 1) / 2 : step / 2;
  }
}

export interface PageTotals {
  readonly number: number;
  readonly stored: Summary;
}

export function encodeDirectory(pages: readonly PageTotals[]): Buffer {
  const out = new WireWriter(32 * pages.length);
  for (const { number, stored } of pages) {
    const place = number & (DIRECTORY_PAGES - 1);
    const { count, bytes, firstEnqueuedAt, earliestExpiry, priorities, coverage } = stored;
    const earlier = coverage ? firstEnqueuedAt - coverage.earliestMs : 0;
    const later = coverage ? coverage.latestMs - firstEnqueuedAt : 0;
    const counts = priorities && packed(priorities);
    out.header(
      1,
      numberSize(place) +
        numberSize(count) +
        numberSize(bytes) +
        numberSize(firstEnqueuedAt) +
        numberSize(earliestExpiry) +
        (counts ? 2 + counts.length : 0) +
        (coverage ? numberSize(coverage.typeBits) + numberSize(earlier) + numberSize(later) : 0),
    );
    out.number(1, place).number(2, count).number(3, bytes).number(4, firstEnqueuedAt).number(5, earliestExpiry);
    if (counts) out.field(PRIORITY_COUNTS, counts);
    if (coverage) out.number(TYPE_BITS, coverage.typeBits).number(EARLIER, earlier).number(LATER, later);
  }
  return out.finish();
}

function packed(numbers: readonly number[]): Buffer {
  const out = new WireWriter(32);
  for (const number of numbers) out.varint(number);
  return out.finish();
}

export function decodeDirectory(directoryNumber: number, record: Buffer): PageTotals[] {
  const pages: PageTotals[] = [];
  for (const input = new WireReader(record); input.more;) {
    const fieldTag = input.varint();
    if (fieldTag !== tag(1, LENGTH)) {
      input.skip(fieldTag);
      continue;
    }
    const fields = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    let priorities: number[] | undefined;
    for (const page = input.nested(); page.more;) {
      const innerTag = page.varint();
      if ((innerTag & 7) === VARINT) fields[innerTag >>> 3] = page.varint();
      else if (innerTag !== tag(PRIORITY_COUNTS, LENGTH)) page.skip(innerTag);
      else for (const list = page.nested(); list.more;) (priorities ??= []).push(list.varint());
    }
    const [, place, count, bytes, firstEnqueuedAt, earliestExpiry, , typeBits, earlier, later] = fields;
    const coverage =
      typeBits === 0
        ? undefined
        : { typeBits, earliestMs: firstEnqueuedAt - earlier, latestMs: firstEnqueuedAt + later };
    pages.push({
      number: directoryNumber * DIRECTORY_PAGES + place,
      stored: { count, bytes, firstEnqueuedAt, earliestExpiry, priorities, coverage },
    });
  }
  return pages;
}
