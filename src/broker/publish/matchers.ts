import { assert } from '../../base/assert.js';
import type { Scheduler } from '../../base/scheduler.js';
import type { Steps } from '../../base/time-share.js';
import type { TimeSlice } from '../../base/time-slice.js';
import type { Candidate } from '../../filter/candidates.js';
import type { Filter } from '../../filter/filter.js';
import { costNsOf, matchStepwise, type SlowMatcher, STEP_NS } from '../../filter/stepwise.js';
import type { Slicing } from '../../queue/index.js';
import type { Catalog, DefinedType } from '../catalog/catalog.js';
import type { Arrival } from './arrival.js';
import type { Offer, Router, RoutesSnapshot, RoutingEntry, TypeRoutes } from './router.js';

/** Finds the subscriptions that events match, and says when routing has had the thread for long enough. */
export interface Matcher {
  readonly due: boolean;
  /** Events are checked by this definition, since the filters were compiled for it. Throws EVENT_TYPE_NOT_FOUND. */
  typeNamed(name: string): DefinedType;
  /** Writes the matches to the start of `out` and returns their number, or -1 if `prepare` must come first. */
  match(arrival: Arrival, offer: Offer, out: RoutingEntry[]): number;
  /** Whether an event passes a filter that is no subscription's. Undefined if `prepare` must come first. */
  passes(arrival: Arrival, filter: Filter): boolean | undefined;
  prepare(): Steps<void>;
  /** Notes that an event went into some queues. */
  placed(entries: number): void;
}

/** Estimates, which only say how often to look at the time: that would cost a small event a tenth of its routing. */
const EVENT_NS = 2000;
const ENTRY_NS = 100;
const FILING_NS = 50_000;
const LOOK_NS = 200_000;

// Matching an event in one piece never yields, so this serves every event of every Broker.
const found: Candidate<RoutingEntry>[] = [];

/** Matches within one decision, by the latest view. It cannot rest, so where it would have to, the decision is given up. */
export class DirectMatcher implements Matcher {
  private effortNs = 0;
  private entries = 0;
  private late = false;
  private type: DefinedType | undefined;
  private routes!: TypeRoutes;

  constructor(
    private readonly parts: { readonly catalog: Catalog; readonly router: Router; readonly scheduler: Scheduler },
    private readonly slicing: Slicing,
    private readonly startMs: number,
  ) {}

  get due(): boolean {
    return this.entries > this.slicing.directEntries || this.overruns(EVENT_NS);
  }

  typeNamed(name: string): DefinedType {
    return this.parts.catalog.requireType(name);
  }

  match(arrival: Arrival, offer: Offer, out: RoutingEntry[]): number {
    if (arrival.type !== this.type)
      this.routes = this.parts.router.unreadyRoutesOf((this.type = arrival.type).record.name);
    for (; !this.routes.ready; this.routes.fileNext()) if (this.overruns(FILING_NS)) return -1;
    const { size } = arrival.body;
    const candidates = this.routes.find(offer, arrival, found);
    let count = 0;
    this.effortNs += size;
    for (let at = 0; at < candidates; at++) {
      const { filter, value, fixedNs, perByteNs } = found[at];
      if (filter !== undefined) {
        const costNs = fixedNs + perByteNs * size;
        if (costNs > STEP_NS || this.overruns(costNs)) return -1;
        if (!filter.matches(arrival)) continue;
      }
      out[count++] = value;
    }
    return count;
  }

  passes(arrival: Arrival, filter: Filter): boolean | undefined {
    const costNs = costNsOf(filter, arrival.body.size);
    return costNs > STEP_NS || this.overruns(costNs) ? undefined : filter.matches(arrival);
  }

  *prepare(): Steps<void> {
    yield;
    assert(false, 'A decision is not resumed.');
  }

  placed(entries: number): void {
    this.entries += entries;
    this.effortNs += entries * ENTRY_NS;
  }

  private overruns(effortNs: number): boolean {
    if ((this.effortNs += effortNs) < LOOK_NS) return this.late;
    this.effortNs = 0;
    return (this.late = this.parts.scheduler.busyMs() - this.startMs > this.slicing.directMs);
  }
}

/** Matches in time slices, by a snapshot of the subscriptions. */
export class SlicedMatcher implements Matcher {
  private arrival: Arrival | undefined;
  private offer: Offer = 'published';
  /** The matches of that event, as far as they are known. */
  private readonly matches = new Map<Offer, RoutingEntry[]>();
  /** The last question to `passes`, with its answer once that is known. */
  private trial: { readonly arrival: Arrival; readonly filter: Filter; passes?: boolean } | undefined;

  constructor(
    private readonly snapshot: RoutesSnapshot,
    private readonly slice: TimeSlice,
    private readonly slowMatcher: SlowMatcher,
  ) {}

  get due(): boolean {
    return this.slice.due;
  }

  typeNamed(name: string): DefinedType {
    return this.snapshot.typeNamed(name);
  }

  match(arrival: Arrival, offer: Offer, out: RoutingEntry[]): number {
    if (arrival !== this.arrival) this.matches.clear();
    this.arrival = arrival;
    this.offer = offer;
    const matches = this.matches.get(offer);
    matches?.forEach((route, index) => (out[index] = route));
    return matches?.length ?? -1;
  }

  passes(arrival: Arrival, filter: Filter): boolean | undefined {
    if (this.trial?.arrival !== arrival || this.trial.filter.text !== filter.text) this.trial = { arrival, filter };
    return this.trial.passes;
  }

  *prepare(): Steps<void> {
    const { trial } = this;
    if (trial && trial.passes === undefined)
      trial.passes = yield* matchStepwise(trial.filter, trial.arrival, this.slowMatcher);
    else yield* this.matchSubscriptions();
  }

  placed(): void {}

  private *matchSubscriptions(): Steps<void> {
    const arrival = this.arrival!;
    const routes = this.snapshot.routesOf(arrival.type);
    while (!routes.ready) {
      routes.fileNext();
      if (this.due) yield;
    }
    const matches: RoutingEntry[] = [];
    let effortNs = 0;
    for (const { filter, value, fixedNs, perByteNs } of this.snapshot.find(this.offer, arrival)) {
      const costNs = filter ? fixedNs + perByteNs * arrival.body.size : 0;
      if ((effortNs += costNs) > LOOK_NS) {
        effortNs = 0;
        if (this.due) yield;
      }
      if (
        !filter ||
        (costNs > STEP_NS ? yield* matchStepwise(filter, arrival, this.slowMatcher) : filter.matches(arrival))
      )
        matches.push(value);
    }
    this.matches.set(this.offer, matches);
  }
}
