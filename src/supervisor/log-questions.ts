import { existsSync } from 'node:fs';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type LogEntry, LogEntrySchema, type LogStatus, LogTopic } from '../../gen/ts/waybill/v1/log_pb.js';
import type { Log } from '../base/log.js';
import { LogEntries } from '../server/log/entries.js';
import { findEntries, type LogQuery } from '../server/log/reading.js';
import { SERVER_STORE } from '../server/server-store.js';
import { openStorage } from '../store/engines.js';
import { isPostgresUrl } from '../store/postgres/url.js';

/** What a supervisor asks of a server's log. A running server answers itself, since it has its store locked. */
export type LogQuestion =
  | { readonly kind: 'find'; readonly query: LogQuery }
  | { readonly kind: 'status' }
  | { readonly kind: 'prune'; readonly endMs: number; readonly nowMs: number };

/** Each question fills its own part. A server that has never run has no log, and fills none. */
export interface LogAnswer {
  readonly page?: { entries: LogEntry[]; more: boolean };
  readonly status?: LogStatus;
  readonly pruned?: number;
}

export async function answerFrom(entries: LogEntries, question: LogQuestion): Promise<LogAnswer> {
  if (question.kind === 'find') return { page: await findEntries(entries, question.query) };
  if (question.kind === 'status') return { status: await entries.status() };
  const pruned = await entries.prune(question.endMs);
  if (pruned === 0) return { pruned };
  const text = `The supervisor deleted the oldest entries of this log, ${pruned} in all.`;
  const createTime = timestampFromMs(question.nowMs);
  entries.append(create(LogEntrySchema, { createTime, topic: LogTopic.INFO, code: 'LOG_PRUNED', text }));
  await entries.flush();
  return { pruned };
}

/** For a server that is down. Only its own store is opened, so damage to a Broker's does not hide the log. */
export async function answerFromStorage(location: string, question: LogQuestion, log: Log): Promise<LogAnswer> {
  if (!isPostgresUrl(location) && !existsSync(location)) return {};
  const storage = await openStorage(location, log);
  try {
    if (!(await storage.list()).includes(SERVER_STORE)) return {};
    return await answerFrom(await LogEntries.open(await storage.open(SERVER_STORE, { create: false })), question);
  } finally {
    await storage.close();
  }
}
