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
}

const UNCLAIMED = create(DeadLetterSchema, { reason: DeadLetterReason.UNCLAIMED });
const CACHED_NOTES = 256;

/** What a client would be sent of past events, by its subscriptions and its group as they were when this was made. */
export class Subscriptions {
  private readonly list: readonly Subscription[];
  private readonly group: ClientGroup;
  private readonly byPattern = new Map<string, Subscription[]>();
  private readonly plans = new Map<string, Plan>();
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

  /** The note with which an event is to be queued, or why it is not. */
  *match(event: Buffer, unclaimed: boolean, slowMatcher: SlowMatcher): Steps<Note | 'passed' | 'unfit'> {
    const { subject } = this;
    const { type, revision } = subject.raw.read(event);
    const { schema, index, someUnfit } = this.plans.get(`${type} ${revision}`) ?? (yield* this.plan(type, revision));
    subject.reset(schema);
    const found: Candidate<Match>[] = [];
    index.find(subject, found);
    const costly = found.reduce((ns, each) => ns + each.fixedNs + each.perByteNs * event.length, 0) > STEP_NS;
    if (costly) subject.detach();
    const matches: Match[] = [];
    for (const { filter, value } of found) {
      const { deadLetterOnly, localOnly } = value.hints;
      if ((deadLetterOnly && !unclaimed) || (localOnly && subject.envelope().route.length > 0)) continue;
      if (!filter || (costly ? yield* matchStepwise(filter, subject, slowMatcher) : filter.matches(subject)))
        matches.push(value);
    }
    if (matches.length === 0) return someUnfit ? 'unfit' : 'passed';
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
      if (filter) index.add(filter, { id: subscription.id, hints: filter.hints });
      yield;
    }
    const plan = { schema, index, someUnfit: index.size < covering.length };
    this.plans.set(`${type} ${revision}`, plan);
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
