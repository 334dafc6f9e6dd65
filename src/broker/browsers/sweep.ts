import { create } from '@bufbuild/protobuf';
import {
  type EventSelection,
  type RepairResult,
  RepairResultSchema,
  SkippedEventsSchema,
} from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { WaybillError } from '../../base/errors.js';
import { type Entry, EventReader, type Work } from '../../queue/index.js';
import type { Destination } from '../clients/destination.js';
import { RawEvent } from '../publish/raw-event.js';
import { BrowseFilters } from './filters.js';
import { type TouchedEvent, touchedEvent } from './listener.js';
import { allFound, checkedReceipts, eventHeld } from './receipts.js';
import { listed, type Repair } from './repair.js';
import { HEAD, Scan } from './scan.js';

/** Events in one commit. Publishers share that commit, so it is kept short. */
const COMMIT_EVENTS = 1024;

/** Where an event has been put. */
export interface Landing {
  readonly destination: Destination;
  readonly entry: Entry;
}

/** What a bulk repair does with the events that it takes out of their queue. */
export interface Fate {
  /** For the log: "moved" and "to …". */
  readonly verb: string;
  readonly detail: string;
  /**
   * Removes an event, and puts it where it is to go. In a dry run there is no work, and it only checks.
   *
   * @throws Why the event must stay, before it has added anything.
   */
  stage(entry: Entry, type: string, work: Work | undefined): Landing | undefined;
}

export function deletion({ destination }: Repair): Fate {
  return { verb: 'deleted', detail: '', stage: (entry, _type, work) => void work?.remove(destination.queue, entry) };
}

/** A selected event. It has no claim on its entry, and keeps no part of a chunk in memory. */
interface Candidate {
  readonly receipt: number;
  readonly type: string;
  readonly touched: TouchedEvent | undefined;
}

/** Takes a selection of events out of a queue, a commit at a time. Each event meets its fate in the commit that removes it. */
export class Sweep {
  private readonly result = create(RepairResultSchema);
  private readonly raw = new RawEvent();

  constructor(
    private readonly repair: Repair,
    private readonly fate: Fate,
    private readonly dryRun: boolean,
  ) {}

  async run({ filters, receipts, all, beforeReceipt }: EventSelection): Promise<RepairResult> {
    const { repair, result, fate } = this;
    if (Number(filters.length > 0) + Number(receipts.length > 0) + Number(all) !== 1) {
      const message = 'A selection needs exactly one of filters, receipts and all.';
      throw new WaybillError('INVALID_ARGUMENT', message, { field: 'selection' });
    }
    // Without this bound, a dead letter that fails again at once would be sent back for ever.
    const limit = Math.min(Number(beforeReceipt) || Infinity, repair.destination.queue.nextReceipt);
    result.beforeReceipt = BigInt(limit);
    let how = receipts.length > 0 ? listed(receipts) : all ? '(all)' : '(by filter)';
    try {
      if (receipts.length > 0) await this.takeListed(checkedReceipts('receipts', receipts), limit);
      else await this.takeMatching(new BrowseFilters(repair.parts.catalog, filters), limit);
      return result;
    } catch (cause) {
      if (this.dryRun || result.count === 0n) throw cause;
      how += ' before it was stopped';
      const { reason, message, metadata } = WaybillError.from(cause);
      const done = String(result.count);
      throw new WaybillError(
        reason,
        `${message} Events ${fate.verb} until then: ${done}.`,
        { ...metadata, done },
        { cause },
      );
    } finally {
      if (!this.dryRun && result.count > 0n)
        repair.record(fate.verb, Number(result.count), `${fate.detail} ${how}`.trim());
    }
  }

  private async takeListed(receipts: number[], limit: number): Promise<void> {
    const { queue } = this.repair.destination;
    const reader = new EventReader(queue);
    const candidates: Candidate[] = [];
    await queue.withEntries(receipts, async (found) => {
      for (const entry of allFound(queue, receipts, found).sort((a, b) => a.position - b.position)) {
        const event = entry.receipt < limit && (await reader.read(entry));
        if (event) candidates.push(this.candidate(entry, event));
      }
    });
    await this.take(candidates);
  }

  private async takeMatching(filters: BrowseFilters, beforeReceipt: number): Promise<void> {
    const { destination, signal, parts } = this.repair;
    const scan = new Scan(
      {
        queue: destination.queue,
        filters,
        slowMatcher: parts.routingJobs.regexps.match,
        signal,
        scheduler: parts.scheduler,
        traffic: parts.counters.broker,
        beforeReceipt,
      },
      HEAD,
    );
    while (!scan.atEnd) {
      const candidates: Candidate[] = [];
      await scan.step(
        (entry, event) => candidates.length < COMMIT_EVENTS && candidates.push(this.candidate(entry, event)) > 0,
      );
      if (candidates.length > 0) await this.take(candidates);
    }
    this.result.unfit = BigInt(scan.unfit);
  }

  private candidate(entry: Entry, event: Buffer): Candidate {
    const touched = !this.dryRun && this.repair.listeners.wantEvents ? touchedEvent(entry, event) : undefined;
    return { receipt: entry.receipt, type: this.raw.read(event).type, touched };
  }

  private async take(candidates: readonly Candidate[]): Promise<void> {
    const { repair } = this;
    const { destination, listeners, actor } = repair;
    const taken = await destination.queue.withEntries(
      candidates.map(({ receipt }) => receipt),
      (entries) => {
        // An entry that is missing was acknowledged since it was seen.
        const stageAll = (work?: Work): Taken[] =>
          entries.flatMap((entry, index) => (entry && this.stage(entry, candidates[index], work)) ?? []);
        return this.dryRun ? stageAll() : repair.transact(stageAll);
      },
    );
    this.result.count += BigInt(taken.length);
    listeners.tell(
      'delete',
      destination,
      actor,
      taken.flatMap(({ touched }) => touched ?? []),
    );
    for (const { touched, landing } of taken) {
      if (touched && landing)
        listeners.tell('insert', landing.destination, actor, [{ ...touched, receipt: landing.entry.receipt }]);
    }
  }

  private stage(entry: Entry, { type, touched }: Candidate, work: Work | undefined): Taken | undefined {
    const { queue } = this.repair.destination;
    try {
      if (!entry.removable) throw eventHeld(queue, entry);
      return { touched, landing: this.fate.stage(entry, type, work) };
    } catch (error) {
      if (!(error instanceof WaybillError)) throw error;
      const { reason, message } = error;
      const known = this.result.skipped.find((skipped) => skipped.reason === reason);
      if (known) known.count++;
      else this.result.skipped.push(create(SkippedEventsSchema, { reason, message, count: 1n }));
      return undefined;
    }
  }
}

interface Taken {
  readonly touched: TouchedEvent | undefined;
  readonly landing: Landing | undefined;
}
