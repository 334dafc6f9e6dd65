import { KiB } from '../../base/limits.js';
import type { Body, Slab } from '../body.js';
import type { Entry, Note } from '../entry.js';
import type { Page } from './page.js';

// What volatile events take in memory, as measured on 64-bit V8. `npm run bench -- --only hostile` checks the figures.

const ENTRY_BYTES = 176;
const BODY_BYTES = 136;
const PAGE_BYTES = 2560;
const NOTE_BYTES = 128;
const DEAD_LETTER_BYTES = 256;
/** The objects around a buffer, in V8 and outside it. */
const BUFFER_BYTES = 320;
const SLAB_BYTES = 2 * KiB;

/** For one entry. A note may be shared, and is counted for each all the same. */
export function entryMemory(note: Note | undefined): number {
  if (!note) return ENTRY_BYTES;
  const deadLetterBytes = note.deadLetter ? DEAD_LETTER_BYTES + 2 * note.deadLetter.detail.length : 0;
  return ENTRY_BYTES + NOTE_BYTES + 8 * note.subscriptionIds.length + deadLetterBytes;
}

/** About what an event will take, however many entries share it. */
export function bodyMemory(size: number): number {
  return BODY_BYTES + size + (size > SLAB_BYTES / 2 ? BUFFER_BYTES : size >> 2);
}

/** A page with a volatile entry cannot be unloaded, so its stored entries stay in memory too. */
function pageMemory({ all, stored }: Page): number {
  return all.count > stored.count ? PAGE_BYTES + stored.count * (ENTRY_BYTES + BODY_BYTES) : 0;
}

/** Keeps the bytes of volatile events, and counts their memory. Each is copied, or it would pin a whole request or chunk. */
export class Residents {
  /** What the events and their entries take themselves. It is never more than they were charged when they came. */
  ownBytes = 0;
  /** What their pages take, and what is unused of their slabs. That is known only once they are committed. */
  overheadBytes = 0;
  private open: Slab | undefined;

  add({ body, note }: Entry): void {
    this.ownBytes += entryMemory(note);
    this.retain(body, 1);
  }

  remove({ body, note }: Entry): void {
    this.ownBytes -= entryMemory(note);
    if (--body.memoryReferences > 0) return;
    const slab = body.slab!;
    body.slab = undefined;
    // A guaranteed queue may still have the event, and reads it from disk.
    if (body.number !== 0) body.bytes = undefined;
    this.ownBytes -= BODY_BYTES + body.size;
    this.overheadBytes += body.size - (--slab.events === 0 ? slab.bytes.length + BUFFER_BYTES : 0);
  }

  /** Adds references to an event, without the entries that hold them. */
  retain(body: Body, references: number): void {
    if ((body.memoryReferences += references) > references) return;
    const slab = this.slabFor(body.size);
    body.bytes!.copy(slab.bytes, slab.filled, body.start, body.start + body.size);
    body.bytes = slab.bytes;
    body.start = slab.filled;
    body.slab = slab;
    slab.filled += body.size;
    this.ownBytes += BODY_BYTES + body.size;
    this.overheadBytes += (slab.events++ === 0 ? slab.bytes.length + BUFFER_BYTES : 0) - body.size;
  }

  /** Counts a page as it is now or, with -1, takes that back before it changes. */
  countPage(page: Page, sign: 1 | -1): void {
    this.overheadBytes += sign * pageMemory(page);
  }

  private slabFor(size: number): Slab {
    if (size > SLAB_BYTES / 2) return newSlab(size);
    if (!this.open || this.open.filled + size > SLAB_BYTES) this.open = newSlab(SLAB_BYTES);
    return this.open;
  }
}

function newSlab(size: number): Slab {
  return { bytes: Buffer.allocUnsafeSlow(size), filled: 0, events: 0 };
}
