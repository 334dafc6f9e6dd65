import { create } from '@bufbuild/protobuf';
import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import { DeadLetterReason, DeadLetterSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { Steps } from '../../base/time-share.js';
import type { Candidate } from '../../filter/candidates.js';
import type { Hints } from '../../filter/filter.js';
import { matchStepwise, type SlowMatcher, STEP_NS } from '../../filter/stepwise.js';
import { SubscriptionIndex } from '../../filter/subscription-index.js';
import type { Note } from '../../queue/index.js';
import type { Schema } from '../../schema/schema.js';
import { isWildcard, wildcardsOf } from '../../schema/type-names.js';
import { fitted, StoredSubject } from '../browsers/filters.js';
import type { Catalog } from '../catalog/catalog.js';
import { lists } from '../catalog/group-rules.js';
import type { LiveClient } from '../clients/clients.js';

/** The subscriptions that cover one revision of one type, compiled for it. */
interface Plan {
  readonly schema: Schema;
  readonly index: SubscriptionIndex<Match>;
  readonly someUnfit: boolean;
}

interface Match {
  readonly id: number;
  readonly hints: Hints;
  /** That of an event which matches no other. */
  readonly note: Note;
}

/** The note with which an event is to be queued, or why it is not. */
export type Verdict = Note | 'passed' | 'unfit';

const UNCLAIMED = create(DeadLetterSchema, { reason: DeadLetterReason.UNCLAIMED });
const CACHED_NOTES = 256;

/** What a client would be sent of past events, by its subscriptions and its group as they were when this was made. */
export class Subscriptions {
  private readonly list: readonly Subscription[];
  private readonly group: ClientGroup;
  private readonly byPattern = new Map<string, Subscription[]>();
  private readonly plans = new Map<string, Map<string, Plan>>();
  private readonly found: Candidate<Match>[] = [];
  /** Entries that share a note have it stored once. */
  private readonly notes = new Map<string, Note>();
  private readonly subject = new StoredSubject();

  constructor(
    private readonly catalog: Catalog,
    private readonly client: LiveClient,
  ) {
    this.list = client.record.subscriptions;
    this.group = client.group;
    for (const each of this.list) if (!this.byPattern.get(each.type)?.push(each)) this.byPattern.set(each.type, [each]);
  }

  /** Whether the client still has these subscriptions and permissions. */
  get current(): boolean {
    return this.client.record.subscriptions === this.list && this.client.group === this.group;
  }

  covers(type: string): boolean {
    return lists(this.group, 'canSubscribe', type) && patternsOf(type).some((pattern) => this.byPattern.has(pattern));
  }

  types(): string[] {
    return this.group.canSubscribe.filter((type) => this.covers(type));
  }

  /** The note of every event of a type that it covers, unless that depends on the event. */
  plainNote(type: string): Note | undefined {
    const covering = this.covering(type);
    return covering.every(({ filter }) => filter === '') ? this.noteOf(covering, false) : undefined;
  }

  /** Undefined if that would keep the thread too long, and takes `matchInSteps`. */
  match(event: Buffer, unclaimed: boolean): Verdict | undefined {
    const { subject, found } = this;
    const { type, revision } = subject.raw.read(event);
    const plan = this.plans.get(type)?.get(revision);
    if (!plan) return undefined;
    subject.reset(plan.schema);
    const matches: Match[] = [];
    for (let at = 0, count = plan.index.find(subject, found), costNs = 0; at < count; at++) {
      const { filter, value, fixedNs, perByteNs } = found[at];
      if ((costNs += fixedNs + perByteNs * event.length) > STEP_NS) return undefined;
      if (this.hintsAllow(value, unclaimed) && (filter?.matches(subject) ?? true)) matches.push(value);
    }
    return this.verdictOf(matches, plan);
  }

  *matchInSteps(event: Buffer, unclaimed: boolean, slowMatcher: SlowMatcher): Steps<Verdict> {
    const { subject } = this;
    const { type, revision } = subject.raw.read(event);
    const plan = this.plans.get(type)?.get(revision) ?? (yield* this.plan(type, revision));
    subject.reset(plan.schema);
    subject.detach();
    const [found, matches]: [Candidate<Match>[], Match[]] = [[], []];
    plan.index.find(subject, found);
    for (const { filter, value } of found) {
      if (!this.hintsAllow(value, unclaimed)) continue;
      if (!filter || (yield* matchStepwise(filter, subject, slowMatcher))) matches.push(value);
    }
    return this.verdictOf(matches, plan);
  }

  private hintsAllow({ hints: { deadLetterOnly, localOnly } }: Match, unclaimed: boolean): boolean {
    return (unclaimed || !deadLetterOnly) && !(localOnly && this.subject.envelope().route.length > 0);
  }

  private verdictOf(matches: readonly Match[], { someUnfit }: Plan): Verdict {
    if (matches.length === 0) return someUnfit ? 'unfit' : 'passed';
    if (matches.length === 1) return matches[0].note;
    // As in routing, a DeadLetterOnly subscription has only what no other takes.
    const ordinary = matches.filter(({ hints }) => !hints.deadLetterOnly);
    return ordinary.length > 0 ? this.noteOf(ordinary, false) : this.noteOf(matches, true);
  }

  private covering(type: string): Subscription[] {
    return patternsOf(type).flatMap((pattern) => this.byPattern.get(pattern) ?? []);
  }

  private *plan(type: string, revision: string): Steps<Plan> {
    const schema = this.catalog.revision(revision, type);
    const index = new SubscriptionIndex<Match>();
    const covering = this.covering(type);
    for (const subscription of covering) {
      const filter = fitted(subscription.filter, isWildcard(subscription.type) ? undefined : schema);
      const note = this.noteOf([subscription], filter?.hints.deadLetterOnly ?? false);
      if (filter) index.add(filter, { id: subscription.id, hints: filter.hints, note });
      yield;
    }
    const plan = { schema, index, someUnfit: index.size < covering.length };
    this.plans.set(type, (this.plans.get(type) ?? new Map<string, Plan>()).set(revision, plan));
    return plan;
  }

  private noteOf(matches: readonly { id: number }[], deadLetter: boolean): Note {
    const subscriptionIds = [...new Set(matches.map(({ id }) => id))].filter((id) => id !== 0).sort((a, b) => a - b);
    const name = `${deadLetter} ${subscriptionIds.join()}`;
    let note = this.notes.get(name);
    if (!note) {
      if (this.notes.size === CACHED_NOTES) this.notes.clear();
      note = { subscriptionIds, deadLetter: deadLetter ? UNCLAIMED : undefined, replayed: true };
      this.notes.set(name, note);
    }
    return note;
  }
}

function patternsOf(type: string): string[] {
  return [type, ...wildcardsOf(type)];
}
