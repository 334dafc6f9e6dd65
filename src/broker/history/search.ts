import type { HistorySelection } from '../../../gen/ts/waybill/v1/history_pb.js';
import { checkSize, invalid } from '../../base/field-checks.js';
import { LIMITS, MiB } from '../../base/limits.js';
import { checkedTimeMs } from '../../base/time.js';
import { TimeSlice } from '../../base/time-slice.js';
import { type Entry, EventReader, isUnclaimed, type Note } from '../../queue/index.js';
import { matchesType } from '../../schema/type-names.js';
import { BrowseFilters } from '../browsers/filters.js';
import { envelopeOf } from '../publish/arrival.js';
import { RawEvent } from '../publish/raw-event.js';
import type { HistoryParts } from './parts.js';
import type { Subscriptions } from './subscriptions.js';
import { type Range, Walk } from './walk.js';

/** The chunks that one visit reads, and may keep in memory. */
const VISIT_BYTES = 8 * MiB;

/** An event that a search has picked. */
export interface Found {
  readonly entry: Entry;
  readonly type: string;
  /** Unset if it did not have to be read. It may be part of a larger buffer. */
  readonly event: Buffer | undefined;
  /** With which a replay is to queue it. */
  readonly note: Note | undefined;
}

export interface Visit {
  readonly signal: AbortSignal;
  /** Whether every event that is picked must be read. */
  readonly reads: boolean;
  /** Further narrows the search to what a client would be sent. */
  readonly subscriptions?: Subscriptions;
  /** Returns false to stop ahead of this event. */
  readonly take: (found: Found) => boolean;
}

export interface Visited {
  /** How many of the entries it has dealt with. */
  readonly count: number;
  /** Those that were passed over because a filter does not fit their revision. */
  readonly unfit: readonly Entry[];
  readonly readBytes: number;
}

/** What is to be done about the entries that have one label. */
interface Rule {
  readonly type: string;
  readonly filtered: boolean;
  readonly note: Note | undefined;
}

/** A selection of history. It reads an event only if its time and its label leave the answer open. */
export class Search {
  readonly sinceMs: number;
  readonly untilMs: number;
  private readonly filters: BrowseFilters;
  private readonly raw = new RawEvent();

  constructor(
    private readonly parts: HistoryParts,
    readonly selection: HistorySelection,
  ) {
    ({ sinceMs: this.sinceMs, untilMs: this.untilMs } = spanOf(selection));
    if (this.untilMs < this.sinceMs) throw invalid('selection.until_time', 'is before since_time');
    checkSize('selection.event_id', Buffer.byteLength(selection.eventId), LIMITS.envelopeBytes);
    checkSize('selection.track_id', Buffer.byteLength(selection.trackId), LIMITS.envelopeBytes);
    this.filters = new BrowseFilters(parts.catalog, selection.filters);
  }

  covers(type: string): boolean {
    return coversType(this.selection, type);
  }

  /** History must exist. */
  walk(range: Range, subscriptions?: Subscriptions, backwards = false): Walk {
    const { history } = this.parts;
    const { sinceMs, untilMs } = this;
    let bits = 0;
    for (const { type, bit } of history.all()) {
      if ((bits & bit) === 0 && this.covers(type) && (subscriptions?.covers(type) ?? true)) bits |= bit;
    }
    return new Walk(
      history.queue,
      range,
      ({ typeBits, earliestMs, latestMs }) => (typeBits & bits) !== 0 && latestMs >= sinceMs && earliestMs < untilMs,
      backwards,
    );
  }

  /** Goes through the entries of a walk's step, until `take` or the bound on reading stops it. */
  async visit(entries: readonly Entry[], { signal, reads, subscriptions, take }: Visit): Promise<Visited> {
    const { history, host, routingJobs, scheduler } = this.parts;
    const slowMatcher = routingJobs.regexps.match;
    const slice = new TimeSlice(scheduler, () => host.timeShare.turn(history).then(() => signal.throwIfAborted()));
    const reader = new EventReader(history.queue);
    const rules = new Map<number, Rule | undefined>();
    const unfit: Entry[] = [];
    let count = 0;
    for (; count < entries.length && reader.readBytes < VISIT_BYTES; count++) {
      const entry = entries[count];
      const label = entry.note!.label!;
      if (!rules.has(label)) rules.set(label, this.ruleFor(label, subscriptions));
      const rule = rules.get(label);
      if (!rule || entry.enqueuedAt < this.sinceMs || entry.enqueuedAt >= this.untilMs) continue;
      let { note } = rule;
      let event: Buffer | undefined;
      if (reads || rule.filtered || (subscriptions && !note)) {
        if (slice.due) await slice.rest();
        event = reader.atHand(entry) ?? (await reader.read(entry));
        if (!event || !this.hasIds(event)) continue;
        let verdict: Note | string =
          this.filters.judge(event) ?? (await slice.run(this.filters.judgeInSteps(event, slowMatcher)));
        if (verdict === 'picked' && subscriptions && !note) {
          const unclaimed = isUnclaimed(label);
          verdict =
            subscriptions.match(event, unclaimed) ??
            (await slice.run(subscriptions.matchInSteps(event, unclaimed, slowMatcher)));
        }
        if (verdict === 'unfit') unfit.push(entry);
        if (typeof verdict === 'object') note = verdict;
        else if (verdict !== 'picked') continue;
      }
      if (!take({ entry, type: rule.type, event, note })) break;
    }
    // Pages that are in memory take no I/O, so a long search would otherwise never let go of the thread.
    await slice.rest();
    return { count, unfit, readBytes: reader.readBytes };
  }

  private ruleFor(label: number, subscriptions: Subscriptions | undefined): Rule | undefined {
    const { filters, eventId, trackId, unclaimed } = this.selection;
    const kept = this.parts.history.ofLabel(label);
    if (!kept || kept.totals.ended || (unclaimed && !isUnclaimed(label))) return undefined;
    const { type } = kept;
    if (!this.covers(type) || (subscriptions && !subscriptions.covers(type))) return undefined;
    const filtered =
      eventId !== '' || trackId !== '' || filters.some((each) => each.filter !== '' && matchesType(each.type, type));
    return { type, filtered, note: subscriptions?.plainNote(type) };
  }

  private hasIds(event: Buffer): boolean {
    const { eventId, trackId } = this.selection;
    if (eventId === '' && trackId === '') return true;
    // Looking for the text is many times quicker than decoding an envelope.
    if (!event.includes(eventId || trackId)) return false;
    const envelope = envelopeOf(this.raw.read(event));
    return (eventId === '' || envelope.eventId === eventId) && (trackId === '' || envelope.trackId === trackId);
  }
}

export function spanOf({ sinceTime, untilTime }: HistorySelection): { sinceMs: number; untilMs: number } {
  return {
    sinceMs: checkedTimeMs('selection.since_time', sinceTime) ?? -Infinity,
    untilMs: checkedTimeMs('selection.until_time', untilTime) ?? Infinity,
  };
}

export function coversType({ filters }: HistorySelection, type: string): boolean {
  return filters.length === 0 || filters.some((filter) => matchesType(filter.type, type));
}
