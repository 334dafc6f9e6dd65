import { useMemo, useState } from 'preact/hooks';
import { type Gap, GapReason } from '../../gen/ts/waybill/v1/monitor_service_pb.js';
import { type Loaded, useLoad } from './loading.js';

/** The most entries that a live page keeps, and that one poll brings. */
const KEPT = 2000;
const POLL_MS = 1000;
/** A poll starts with the oldest entries, so it takes several to reach the newest. */
const POLLS_AT_ONCE = 10;

interface Batch<Entry> {
  readonly entries: Entry[];
  readonly nextNumber: bigint;
  readonly gap?: Gap;
}

export interface Feed<Entry> extends Loaded<{ readonly entries: readonly Entry[]; readonly missed: boolean }> {
  readonly paused: boolean;
  readonly togglePause: () => void;
}

/**
 * The latest traces or activity, newest first. It polls, which holds no connection, and lets the page set the pace: a
 * stream from a busy Broker would bury the browser.
 */
export function useFeed<Entry>(
  poll: (paging: { fromNumber: bigint; pageSize: number }, signal: AbortSignal) => Promise<Batch<Entry>>,
  keys: readonly (string | undefined)[],
): Feed<Entry> {
  const [paused, setPaused] = useState(false);
  const kept = useMemo(() => ({ entries: [] as Entry[], fromNumber: 0n, missed: false }), keys);
  const load = async (signal: AbortSignal): Promise<typeof kept> => {
    // Rows hold still under a mouse, or none could be clicked.
    const pointedAt = matchMedia('(hover: hover)').matches && document.querySelector('tbody:hover');
    if ((paused || pointedAt) && kept.fromNumber > 0n) return kept;
    for (let polls = 0; polls < POLLS_AT_ONCE; polls++) {
      const { entries, nextNumber, gap } = await poll({ fromNumber: kept.fromNumber, pageSize: KEPT }, signal);
      signal.throwIfAborted();
      kept.missed ||= gap !== undefined && (kept.entries.length > 0 || gap.reason === GapReason.OVERRUN);
      kept.entries = [...entries.toReversed(), ...kept.entries].slice(0, KEPT);
      kept.fromNumber = nextNumber;
      if (entries.length < KEPT) break;
    }
    return kept;
  };
  return { ...useLoad(load, keys, paused ? 0 : POLL_MS), paused, togglePause: () => setPaused(!paused) };
}
