import { toBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Client } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { Conflict } from '../../../gen/ts/waybill/v1/conflict_pb.js';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { assert } from '../../base/assert.js';
import type { Environment } from '../../base/environment.js';
import { WaybillError } from '../../base/errors.js';
import { featuresOf, KEY_PATHS } from '../../base/features.js';
import type { Log } from '../../base/log.js';
import { TimeSlice } from '../../base/time-slice.js';
import { Mutex } from '../../base/mutex.js';
import { type Engine, withLatest, type Work } from '../../queue/index.js';
import type { Lineage } from '../../schema/define-type.js';
import type { Caller } from '../../security/caller.js';
import { key } from '../../store/keys.js';
import { CatalogView } from './view.js';
import { type Diff, isEmpty, type Participant } from './diff.js';
import { Draft, Overlay, type Overlays } from './draft.js';
import type { FilterCache } from './filter-cache.js';
import { type RecordWrite, writesOf } from './records.js';
import { Review } from './review.js';
import { historyOf, storedType } from './type-rules.js';

export interface ChangeOptions {
  /** Overrides the conflicts that can be: dependent subscriptions, list entries and clients are removed. */
  readonly force?: boolean;
  /** Checks everything and changes nothing. */
  readonly dryRun?: boolean;
  readonly caller?: Caller;
  readonly replicated?: boolean;
  readonly diverged?: Diff['diverged'];
  /** A promise to touch no type and no group, for which the change need not wait for the participants to prepare. */
  readonly clientsOnly?: boolean;
  /** Adds to the change's unit of work, last, even if the change is empty. It may throw to give the change up. */
  readonly stage?: (work: Work, diff: Diff) => void;
}

export interface Outcome {
  /** Whether conflicts stopped the change. If not, those listed were overridden by force. */
  readonly refused: boolean;
  /** Those that force cannot override come first. */
  readonly conflicts: Conflict[];
  /** What was done or, after a dry run or a refusal, what would have been. */
  readonly diff: Diff;
}

/** Lines of the server log that one forced change may take. */
const LOGGED_CONFLICTS = 20;

export interface ChangesParts extends Environment {
  readonly engine: Engine;
  readonly log: Log;
  /** In the order in which they are asked and told. */
  readonly participants: readonly Participant[];
}

/** A change that has been worked out, and awaits its decision. */
interface Plan {
  readonly outcome: Outcome;
  readonly review: Review;
  readonly writes: readonly RecordWrite[];
}

/**
 * Makes the changes to a catalog. Working one out can take long, so it runs in slices against the latest view, and only
 * its last step is a decision. One is worked out at a time, and the next starts as soon as that one is decided.
 */
export class Changes {
  readonly latest = new CatalogView();
  readonly committed = new CatalogView();
  private readonly planning = new Mutex();
  /** How often the latest view has lost a change to a failed commit. Nothing else can alter it under a plan. */
  private undone = 0;

  constructor(
    private readonly parts: ChangesParts,
    private readonly filters: FilterCache,
  ) {}

  async run(edit: (draft: Draft) => void, options: ChangeOptions, bySystem: boolean): Promise<Outcome> {
    const { engine, participants } = this.parts;
    const preparing = options.clientsOnly ? [] : participants.flatMap((participant) => participant.prepare?.() ?? []);
    if (preparing.length > 0) await Promise.all(preparing);
    const { committing } = await this.planning.run(async () => {
      const { undone } = this;
      const [planned] = await Promise.allSettled([this.plan(edit, options, bySystem)]);
      const decide = (work: Work): Outcome => {
        if (this.undone !== undone) throw OVERTAKEN;
        // A refusal may rest on a change that is not yet durable, so it too waits for its turn among the commits.
        if (planned.status === 'rejected') throw planned.reason;
        this.decide(planned.value, options, work);
        return planned.value.outcome;
      };
      return { committing: engine.transact(decide) };
    });
    const outcome = await committing;
    if (outcome.refused || options.dryRun) return outcome;
    for (const participant of participants) await participant.spread?.(outcome.diff);
    return outcome;
  }

  learnRevision(record: EventType): Promise<void> {
    const type = storedType(record);
    return this.parts.engine.transact((work) => {
      if (this.latest.revisions.get(record.name, record.revision)) return;
      work.put(key('revision', record.name, record.revision), toBinary(EventTypeSchema, record));
      work.stage({ undo: this.latest.revisions.add(type), commit: () => this.committed.revisions.add(type) });
    });
  }

  private async plan(edit: (draft: Draft) => void, options: ChangeOptions, bySystem: boolean): Promise<Plan> {
    const { latest } = this;
    const { clock, random, scheduler } = this.parts;
    const { caller, force, replicated, diverged, dryRun } = options;
    const overlays: Overlays = {
      types: new Overlay((name) => latest.types.get(name)?.record),
      groups: new Overlay((name) => latest.groups.get(name)),
      clients: new Overlay((id) => latest.clients.get(id)),
    };
    const features = featuresOf(this.parts);
    const lineageOf = (name: string): Lineage => (replicated ? {} : this.lineageOf(name));
    withLatest(() => edit(new Draft(overlays, random, features, lineageOf)));
    const slice = new TimeSlice(scheduler);
    const review = new Review(
      latest,
      this.filters,
      overlays,
      timestampFromMs(clock.now()),
      { bySystem, replicated, lineageOf },
      slice,
    );
    await review.run();
    const conflicts = review.conflicts.list.toSorted((a, b) => Number(a.forceable) - Number(b.forceable));
    const refused = conflicts.some(({ forceable }) => !(forceable && force));
    const diff: Diff = { ...review.diff, caller, force, replicated, diverged };
    const groupOf = ({ group }: Client, old: boolean): ClientGroup =>
      (old ? overlays.groups.base(group) : review.group(group))!;
    const writes = refused || dryRun ? [] : await writesOf(diff, groupOf, slice, features);
    return { outcome: { refused, conflicts, diff }, review, writes };
  }

  private lineageOf(typeName: string): Lineage {
    const [renumberingPeer] = this.parts.participants.flatMap((each) => each.renumberingPeer?.(typeName) ?? []);
    return { history: historyOf([...this.latest.revisions.of(typeName)]), renumberingPeer };
  }

  private decide({ outcome: { refused, diff }, review, writes }: Plan, options: ChangeOptions, work: Work): void {
    if (refused) return;
    const participants = isEmpty(diff) ? [] : this.parts.participants;
    assert(!options.clientsOnly || diff.types.length + diff.groups.length === 0, 'The change touches only clients.');
    for (const participant of participants) participant.check?.(diff);
    if (options.dryRun) return;
    for (const { key, value, format } of writes) {
      if (value) work.put(key, value, format);
      else work.delete(key);
    }
    if (review.hasKeyPaths) work.requireFormat(KEY_PATHS);
    if (!isEmpty(diff)) this.stage(diff, review, work);
    for (const participant of participants) participant.stage?.(diff, work);
    work.onCommit(() => {
      for (const participant of participants) participant.applied?.(diff);
    });
    options.stage?.(work, diff);
  }

  private stage(diff: Diff, { types, conflicts }: Review, work: Work): void {
    const undo = this.latest.apply(diff, types);
    work.stage({
      commit: () => {
        this.committed.apply(diff, types);
        this.logForced(conflicts.list);
      },
      undo: () => {
        undo();
        this.undone++;
      },
    });
  }

  private logForced(forced: readonly Conflict[]): void {
    const warn = (text: string): void => this.parts.log.warning('CHANGE_FORCED', text);
    for (const { message } of forced.slice(0, LOGGED_CONFLICTS)) warn(`A change was forced despite this: ${message}`);
    if (forced.length > LOGGED_CONFLICTS) warn(`It overrode ${forced.length - LOGGED_CONFLICTS} more conflicts.`);
  }
}

const OVERTAKEN = new WaybillError(
  'STORE_FAILED',
  'The commit of an earlier change failed, and this one was built on it. Nothing of it took effect. Try again.',
);
