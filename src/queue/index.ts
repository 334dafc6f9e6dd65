// All that other layers may import.
export { orderingHash } from '../base/ordering-hash.js';
export { Body } from './body.js';
export { Batch, Pull } from './delivery/pull.js';
export { isSuspect } from './delivery/suspects.js';
export { DiskTable, type Pinned, type Row } from './disk-table.js';
export { Engine, type Slicing } from './engine.js';
export { type Entry, EntryState, Holder, type Note } from './entry.js';
export { isUnclaimed, labelOf, noteWith, referencesOf, typeBit, typeNumberIn } from './label.js';
export { doublingWait, fixedWait, PLAIN_POLICY, type QueuePolicy, type Wait } from './policy.js';
export type { Queue } from './queue.js';
export { Charge, type Quota, type QuotaLimits } from './quota.js';
export { EventReader } from './storage/event-reader.js';
export type { Coverage, Page } from './storage/page.js';
export { StoredTable } from './stored-table.js';
export { Cell, isDeciding, Table, withLatest } from './views.js';
export type { Intake, Remover, Work } from './work.js';
export type { LargeWork } from './large-work.js';
export { gapBefore } from './storage/chunk.js';
export { bodyMemory, entryMemory } from './storage/residents.js';

// The stored format, for the check of a store, which reads it without an engine.
export { Chunk, CHUNK_PLACES, chunkOf, placeOf } from './storage/chunk.js';
export { decodeStagingRecord, STAGING_RECORDS } from './storage/staging-areas.js';
export { ReferenceCounts } from './storage/reference-counts.js';
export { DIRECTORY_PAGES, directoryOf, entriesIn, LANE, PAGE_SLOTS, summarize, type Summary } from './storage/page.js';
export { decodeDirectory, decodePage, encodeDirectory, encodePage, type PageTotals } from './storage/page-codec.js';
