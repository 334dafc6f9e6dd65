import type { LogEntry, LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';
import { LIMITS } from '../../base/limits.js';
import { type LogEntries, timeOf } from './entries.js';
import type { ServerLog } from './server-log.js';

/** More than an entry takes besides its text and its Broker's name. */
const ENTRY_OVERHEAD_BYTES = 100;

export interface LogQuery {
  readonly startMs: number;
  readonly minTopic: LogTopic;
  readonly reverse: boolean;
  /** The number of the entry behind which to go on. */
  readonly lastSeen?: number;
  readonly count: number;
}

/** As many matching entries as were asked for and fit in a reply, and whether there are more. */
export async function findEntries(log: LogEntries, query: LogQuery): Promise<{ entries: LogEntry[]; more: boolean }> {
  const { startMs, minTopic, reverse, lastSeen, count } = query;
  const entries: LogEntry[] = [];
  let bytes = 0;
  for await (const entry of log.read(reverse ? { before: lastSeen, reverse } : { after: lastSeen })) {
    if (reverse && timeOf(entry) < startMs) break;
    if (entry.topic < minTopic || timeOf(entry) < startMs) continue;
    bytes += Buffer.byteLength(entry.text + entry.broker) + ENTRY_OVERHEAD_BYTES;
    if (entries.length === count || bytes > LIMITS.replyBytes) return { entries, more: true };
    entries.push(entry);
  }
  return { entries, more: false };
}

/**
 * Batches of the entries numbered above `after`, for ever. The first comes at once. They are read from the stored log, so
 * a slow reader costs no memory.
 */
export async function* followEntries(
  log: ServerLog,
  after: number,
  minTopic: LogTopic,
  signal: AbortSignal,
): AsyncGenerator<LogEntry[]> {
  const stored = log.entries;
  let lastSeen = Math.min(after, stored.lastNumber);
  for (let first = true; !signal.aborted; first = false) {
    const { lastNumber } = stored;
    const query = { startMs: -Infinity, minTopic, reverse: false, lastSeen, count: LIMITS.pageSize };
    const { entries, more } = await findEntries(stored, query);
    lastSeen = Math.max(Number(entries.at(-1)?.number ?? 0), more ? 0 : lastNumber);
    if (first || entries.length > 0) yield entries;
    if (lastSeen >= stored.lastNumber) await log.nextEntry(signal);
  }
}
