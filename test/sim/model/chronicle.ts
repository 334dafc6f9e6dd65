/** An event as a client of the history phase first saw it. */
export interface Seen {
  readonly n: number;
  readonly type: string;
  readonly receipt: bigint;
  readonly replayed: boolean;
  /** When it entered the queue, by the Broker's clock. */
  readonly queuedMs: number;
}

/** A client that starts in the past, or that has a replay. */
export interface Reader {
  readonly id: string;
  readonly catchUp: boolean;
  readonly sinceMs: number;
  readonly wants: (event: Seen) => boolean;
  /** The events that were confirmed before its start or its replay was asked for. */
  readonly before: ReadonlySet<number>;
  /** The lowest number of those that were made after that was confirmed. */
  readonly firstAfter: number;
  /** By type: the time before which it was told that events may be missing. */
  readonly gaps: ReadonlyMap<string, number>;
  /** In the order in which they were first handed out. */
  readonly seen: readonly Seen[];
}

/**
 * How a reader's events differ from what they must be.
 *
 * @param routed All events in the order of their routing, as a client that was always subscribed got them.
 */
export function faultOf(reader: Reader, routed: readonly Seen[], keeps: (type: string) => boolean): string | undefined {
  const { id, catchUp, seen, before, firstAfter } = reader;
  // Large work goes by the subscriptions of its start, so an event that no history has may miss a client that came meanwhile.
  const missable = (event: Seen): boolean => !keeps(event.type) && event.n < firstAfter;
  const wanted = routed.filter(
    (event) => reader.wants(event) && (!missable(event) || seen.some(({ n }) => n === event.n)),
  );
  const [past, live] = [true, false].map((replayed) => seen.filter((event) => event.replayed === replayed));
  const names = (events: readonly Seen[]): string => events.map(({ n }) => n).join(' ');
  const inSpan = ({ type, queuedMs }: Seen): boolean => keeps(type) && queuedMs >= reader.sinceMs;
  const excused = ({ type, queuedMs }: Seen): boolean => queuedMs < (reader.gaps.get(type) ?? -Infinity);

  // A catch-up ends exactly where the live events begin. A replay ends somewhere within its call.
  const earlier = catchUp ? wanted.slice(0, wanted.length - live.length) : wanted;
  if (catchUp && names(seen) !== names([...past, ...wanted.slice(earlier.length)]))
    return `${id} got ${names(seen)}, which does not end in all that was routed since it began.`;
  if (catchUp && earlier.some(({ n }) => n >= firstAfter)) return `${id} did not get all of its live events live.`;

  const copied = new Set(past.map(({ n }) => n));
  const last = earlier.findLastIndex(({ n }) => copied.has(n));
  const owed = (event: Seen, index: number): boolean => catchUp || index < last || before.has(event.n);
  const expected = earlier.filter(
    (event, index) =>
      inSpan(event) && event.n < firstAfter && (copied.has(event.n) || (owed(event, index) && !excused(event))),
  );
  return names(past) === names(expected)
    ? undefined
    : `${id} got ${names(past)} from history, and not ${names(expected)}.`;
}
