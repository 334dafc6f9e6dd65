import { useMemo, useRef, useState } from 'preact/hooks';
import { type Gap, GapReason } from '../../gen/ts/waybill/v1/monitor_service_pb.js';
import { type Loaded, useLoad } from './loading.js';

/** The most rows that a live page keeps, and that one poll brings. */
export const KEPT = 2000;
const POLL_MS = 1000;
/** A poll starts with the oldest entries, so it takes several to reach the newest. */
const POLLS_AT_ONCE = 30;

interface Batch<Entry> {
  readonly entries: Entry[];
  readonly nextNumber: bigint;
  readonly gap?: Gap;
}

/** An entry, or a place where some are missing. */
export type FeedRow<Entry> = { readonly key: string } & (
  { readonly entry: Entry; readonly gap?: undefined } | { readonly entry?: undefined; readonly gap: Gap }
);

interface Recording<Entry> {
  /** Newest first. */
  readonly rows: readonly FeedRow<Entry>[];
  /** Whether older rows were let go. */
  readonly trimmed: boolean;
  /** Whether the Broker has newer entries than these. */
  readonly behind: boolean;
  readonly nextNumber: bigint;
}

export interface Feed<Entry> extends Loaded<Recording<Entry>> {
  readonly state: 'Live' | 'Paused' | 'Held still' | 'Catching up' | 'Not live';
  readonly paused: boolean;
  readonly togglePause: () => void;
  /** Rows hold still under a mouse, or none could be clicked. */
  readonly setPointedAt: (pointedAt: boolean) => void;
}

/**
 * Follows traces or activity. It polls, which holds no connection, and lets the page set the pace: a stream from a busy
 * Broker would bury the browser. A pause stops only the display, since the Broker records only while it is polled.
 */
export function useFeed<Entry extends { number: bigint }>(
  poll: (paging: { fromNumber: bigint; pageSize: number }, signal: AbortSignal) => Promise<Batch<Entry>>,
  keys: readonly (string | undefined)[],
  wanted: (entry: Entry) => boolean = () => true,
): Feed<Entry> {
  const [paused, setPaused] = useState(false);
  const [pointedAt, setPointedAt] = useState(false);
  const tape = useMemo(
    (): { latest: Recording<Entry> } => ({ latest: { rows: [], trimmed: false, behind: true, nextNumber: 0n } }),
    keys,
  );
  const load = async (signal: AbortSignal): Promise<Recording<Entry>> => {
    for (let polls = 0; polls < POLLS_AT_ONCE; polls++) {
      const batch = await poll({ fromNumber: tape.latest.nextNumber, pageSize: KEPT }, signal);
      signal.throwIfAborted();
      tape.latest = extended(tape.latest, batch, wanted);
      if (!tape.latest.behind) break;
    }
    return tape.latest;
  };
  const loaded = useLoad(load, keys, POLL_MS);

  const shown = useRef(loaded.value);
  const still = (paused || pointedAt) && Boolean(loaded.value && shown.current?.rows.length);
  if (!still) shown.current = loaded.value;
  let state: Feed<Entry>['state'] = loaded.value?.behind === false ? 'Live' : 'Catching up';
  if (still) state = 'Held still';
  if (paused) state = 'Paused';
  if (loaded.error) state = 'Not live';
  return { ...loaded, value: shown.current, state, paused, togglePause: () => setPaused(!paused), setPointedAt };
}

function extended<Entry extends { number: bigint }>(
  before: Recording<Entry>,
  { entries, nextNumber, gap }: Batch<Entry>,
  wanted: (entry: Entry) => boolean,
): Recording<Entry> {
  const rows: FeedRow<Entry>[] = entries.filter(wanted).map((entry) => ({ key: String(entry.number), entry }));
  const [last] = before.rows;
  const missesSome = last ? !last.gap : gap?.reason === GapReason.OVERRUN;
  if (gap && missesSome) rows.unshift({ key: `gap ${before.nextNumber}`, gap });
  const all = [...rows.reverse(), ...before.rows];
  // A reply also ends at a gap, so a short one proves that this is all only if it follows another without a gap.
  const behind = entries.length === KEPT || gap !== undefined || before.nextNumber === 0n;
  return { rows: all.slice(0, KEPT), trimmed: before.trimmed || all.length > KEPT, behind, nextNumber };
}
