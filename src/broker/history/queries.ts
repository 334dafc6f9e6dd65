import { create, toBinary } from '@bufbuild/protobuf';
import type { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import {
  type HistoryEvent,
  HistoryEventSchema,
  type HistoryGap,
  type HistorySelection,
} from '../../../gen/ts/waybill/v1/history_pb.js';
import { WaybillError } from '../../base/errors.js';
import { invalid } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { isUnclaimed, withLatest } from '../../queue/index.js';
import { type Actor, type TouchedEvent, touchedEvent } from '../browsers/listener.js';
import { describeActor } from '../browsers/locks.js';
import { QueuedEventWriter } from '../consume/queued-event.js';
import type { HistoryParts } from './parts.js';
import { type Found, Search } from './search.js';

const PAGES_PER_STEP = 8;

export interface PageRequest {
  /** The position at which the page before stopped. */
  readonly from: number | undefined;
  readonly newestFirst: boolean;
  readonly size: number;
  readonly format: EventFormat;
}

export interface HistoryPage {
  readonly events: HistoryEvent[];
  examined: number;
  unfit: number;
  /** Where the next page starts. Unset at the end. */
  next?: number;
}

/** An administrator's search of history, to read or to delete. */
export class Query {
  private readonly search: Search;

  constructor(
    private readonly parts: HistoryParts,
    selection: HistorySelection,
    private readonly actor: Actor,
    private readonly signal: AbortSignal,
  ) {
    if (selection.filters.length === 0) throw invalid('selection.filters', 'is empty. Name a type, or "*" for all');
    this.search = new Search(parts, selection);
  }

  /** Ask after reading. A wildcard stands only for the types that keep history. */
  gaps(): HistoryGap[] {
    const { catalog, history } = this.parts;
    const { search } = this;
    if (!search.selection.sinceTime) return [];
    const named = search.selection.filters.flatMap(({ type }) => (catalog.type(type) ? [type] : []));
    const covered = history.stats().flatMap(({ type }) => (search.covers(type) ? [type] : []));
    // The store lets go of a dropped event before that is committed.
    return withLatest(() => history.gaps(new Set([...named, ...covered]), search.sinceMs, search.untilMs));
  }

  async list({ from, newestFirst, size, format }: PageRequest): Promise<HistoryPage> {
    const { browsers, catalog, history } = this.parts;
    const { search, signal } = this;
    const page: HistoryPage = { events: [], examined: 0, unfit: 0 };
    if (!history.exists) return page;
    const to = Math.min(history.end, (newestFirst ? from : undefined) ?? Infinity);
    const walk = search.walk({ from: newestFirst ? 0 : (from ?? 0), to }, undefined, newestFirst);
    const writer = new QueuedEventWriter(catalog, format);
    const touched: TouchedEvent[] = [];
    let [replyBytes, readBytes, full] = [0, 0, false];
    const take = ({ entry, event }: Found): boolean => {
      if ((full = page.events.length === size)) return false;
      const { receipt, enqueueTime, event: decoded } = writer.describe(entry, event!);
      const unclaimed = isUnclaimed(entry.note!.label!);
      const shown = create(HistoryEventSchema, { number: receipt, routeTime: enqueueTime, unclaimed, event: decoded });
      replyBytes += toBinary(HistoryEventSchema, shown).length;
      if ((full = replyBytes > LIMITS.replyBytes && page.events.length > 0)) return false;
      page.events.push(shown);
      if (browsers.listeners.wantEvents) touched.push(touchedEvent(entry, event!));
      return true;
    };
    while (!walk.atEnd && !full && page.examined < LIMITS.browseStepEvents && readBytes < LIMITS.browseStepBytes) {
      await walk.step(PAGES_PER_STEP, async (entries, pass) => {
        const visited = await search.visit(entries, { signal, reads: true, take });
        pass(visited.count);
        page.examined += visited.count;
        page.unfit += visited.unfit.length;
        readBytes += visited.readBytes;
      });
    }
    browsers.listeners.tell('peek', history.destination, this.actor, touched);
    if (!walk.atEnd) page.next = newestFirst ? walk.to : walk.from;
    return page;
  }

  async delete(dryRun: boolean): Promise<{ deleted: number; unfit: number }> {
    const { browsers, history, log } = this.parts;
    const { search, signal } = this;
    const result = { deleted: 0, unfit: 0 };
    try {
      for (const walk = history.exists && search.walk({ from: 0, to: history.end }); walk && !walk.atEnd;) {
        await walk.step(PAGES_PER_STEP, async (entries, pass) => {
          const found: Found[] = [];
          const reads = !dryRun && browsers.listeners.wantEvents;
          const { count, unfit } = await search.visit(entries, { signal, reads, take: (one) => found.push(one) > 0 });
          result.deleted += dryRun || found.length === 0 ? found.length : await this.remove(found);
          result.unfit += unfit.length;
          pass(count);
        });
      }
      return result;
    } catch (cause) {
      if (dryRun || result.deleted === 0) throw cause;
      const { reason, message, metadata } = WaybillError.from(cause);
      const done = String(result.deleted);
      throw new WaybillError(
        reason,
        `${message} Events deleted until then: ${done}.`,
        { ...metadata, done },
        { cause },
      );
    } finally {
      if (!dryRun && result.deleted > 0)
        log.warning('HISTORY_DELETED', `${describeActor(this.actor)} deleted events from history: ${result.deleted}.`);
    }
  }

  private async remove(found: readonly Found[]): Promise<number> {
    const { browsers, engine, history } = this.parts;
    const removed = await engine.transact((work) => {
      const available = found.filter(({ entry }) => history.queue.available(entry));
      const entries = available.map(({ entry }) => entry);
      history.remove(work, entries, 'deleted');
      return available;
    });
    if (browsers.listeners.wantEvents) {
      const touched = removed.flatMap(({ entry, event }) => (event ? [touchedEvent(entry, event)] : []));
      browsers.listeners.tell('delete', history.destination, this.actor, touched);
    }
    return removed.length;
  }
}
