import { durationFromMs, timestampDate, timestampFromDate, type Timestamp } from '@bufbuild/protobuf/wkt';
import { type HistoryGap, type Replay, ReplayState } from '../../gen/ts/waybill/v1/history_pb.js';
import { HistoryService } from '../../gen/ts/waybill/v1/history_service_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { HISTORY } from '../base/features.js';
import { Backoff } from '../transport/backoff.js';
import type { Session } from './session.js';

const WAIT = durationFromMs(60_000);

export interface ReplayOptions {
  readonly since: Date;
  /** Default: when the replay begins. */
  readonly until?: Date;
  /** Narrows it to some types or wildcards, each with a filter if wanted. Default: all that the subscriptions match. */
  readonly filters?: readonly { readonly type: string; readonly filter?: string }[];
  /** Only counts the events. */
  readonly dryRun?: boolean;
  /** Cancels the replay. What it has copied stays queued. */
  readonly signal?: AbortSignal;
}

/** History may lack events of a type from before a time: they were dropped, or the type kept none then. */
export interface Gap {
  readonly type: string;
  readonly until: Date;
}

export interface Replayed {
  /** How many events were copied or, in a dry run, would be. */
  readonly count: number;
  readonly gaps: readonly Gap[];
}

export function timestampOf(field: string, date: Date | undefined): Timestamp | undefined {
  if (date === undefined) return undefined;
  if (date instanceof Date && !Number.isNaN(date.getTime())) return timestampFromDate(date);
  throw new WaybillError('INVALID_ARGUMENT', `${field} must be a valid Date.`, { field });
}

export function gapsOf(gaps: readonly HistoryGap[]): Gap[] {
  return gaps.map(({ type, untilTime }) => ({ type, until: timestampDate(untilTime!) }));
}

export async function replay(session: Session, options: ReplayOptions): Promise<Replayed> {
  const { since, until, filters = [], dryRun, signal } = options;
  const { startReplay, cancelReplay } = session.channel.service(HistoryService);
  const { clientId } = session;
  session.require([HISTORY]);
  signal?.throwIfAborted();
  const times = { sinceTime: timestampOf('since', since), untilTime: timestampOf('until', until) };
  const request = { clientId, selection: { ...times, filters: [...filters] }, dryRun };
  // A start that was given up half way might have taken effect, and nobody would cancel that.
  const started = await startReplay(request, { signal: dryRun ? signal : undefined });
  if (dryRun) return resultOf(started.replay!);
  try {
    return await replayEnded(session, signal);
  } catch (error) {
    if (signal?.aborted) await cancelReplay({ clientId });
    throw error;
  }
}

/** Waits for the client's replay to end. That outlives a lost connection and a restart, and so does this. */
export async function replayEnded(session: Session, signal?: AbortSignal): Promise<Replayed> {
  const { getReplay } = session.channel.service(HistoryService);
  const { clientId } = session;
  for (const backoff = new Backoff(session.channel.environment); ;) {
    signal?.throwIfAborted();
    if (session.state === 'closed') throw session.failure();
    try {
      const { replay } = await getReplay({ clientId, wait: WAIT }, { signal });
      if (replay?.endTime) return resultOf(replay);
    } catch (error) {
      if (!WaybillError.from(error).retryable) throw error;
      await backoff.pause(signal);
    }
  }
}

function resultOf({ clientId, state, detail, copied, gaps }: Replay): Replayed {
  const [replay, done] = [`The replay to ${quote(clientId)}`, String(copied)];
  if (state === ReplayState.CANCELLED) throw new WaybillError('CANCELLED', `${replay} was cancelled.`, { done });
  if (state === ReplayState.FAILED) throw new WaybillError('STORE_DAMAGED', `${replay} failed. ${detail}`, { done });
  return { count: Number(copied), gaps: gapsOf(gaps) };
}
