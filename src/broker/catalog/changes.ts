import { toBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Client } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { Conflict } from '../../../gen/ts/waybill/v1/conflict_pb.js';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { Environment } from '../../base/environment.js';
import { WaybillError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { Pace } from '../../base/pace.js';
import type { Engine } from '../../queue/engine.js';
import { Work } from '../../queue/work.js';
import type { Caller } from '../../security/caller.js';
import { key } from '../../store/keys.js';
import type { Contents } from './contents.js';
import { type Diff, isEmpty, type Participant } from './diff.js';
import { Draft, Overlay, type Overlays } from './draft.js';
import type { FilterCache } from './filter-cache.js';
import { type RecordWrite, writesOf } from './records.js';
import { Review } from './review.js';
import { retiredBy } from './revisions.js';

export interface ChangeOptions {
  /** Overrides the conflicts that can be: dependent subscriptions, list entries and clients are removed. */
  readonly force?: boolean;
  /** Checks everything and changes nothing. */
  readonly dryRun?: boolean;
  readonly caller?: Caller;
  /** Commits with the change, even if that is empty, and is abandoned if the change is not made. */
  readonly work?: Work;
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

/**
 * Takes changes in turn. One that touches only clients gives up its turn as soon as its commit is under way, so that a
 * crowd of sessions that open together share a sync. A later change waits for that commit only if it looks at one of
 * those clients, or touches a type or a group.
 */
export class Changes {
  readonly participants: Participant[] = [];
  private turn: Promise<unknown> = Promise.resolve();
  /** The clients whose commit is under way, as they will be. */
  private readonly committing = new Map<string, { after?: Client; done: Promise<void> }>();

  constructor(
    private readonly contents: Contents,
    private readonly filters: FilterCache,
    private readonly engine: Engine,
    private readonly environment: Environment,
    private readonly log: Log,
  ) {}

  async run(edit: (draft: Draft) => void, options: ChangeOptions, bySystem: boolean): Promise<Outcome> {
    const work = options.work ?? new Work();
    const turn = this.turn.then(() => this.take(edit, options, work, bySystem));
    this.turn = turn.then(
      // The next change must see the types and groups of this one.
      ({ outcome: { diff }, done }) => (diff.types.length + diff.groups.length > 0 ? done?.catch(() => {}) : undefined),
      (error) => this.engine.abandon(work, error),
    );
    const { outcome, done } = await turn;
    if (done) await done;
    else if (options.work) this.engine.abandon(work, new WaybillError('CANCELLED', 'The change was not made.'));
    if (outcome.refused || options.dryRun) return outcome;
    for (const participant of this.participants) await participant.spread?.(outcome.diff);
    return outcome;
  }

  async learnRevision(type: EventType): Promise<void> {
    const work = new Work();
    work.put(key('revision', type.name, type.revision), toBinary(EventTypeSchema, type));
    work.onCommit(() => this.contents.revisions.add(type));
    await this.engine.commit(work);
  }

  private async take(
    edit: (draft: Draft) => void,
    options: ChangeOptions,
    work: Work,
    bySystem: boolean,
  ): Promise<{ outcome: Outcome; done?: Promise<void> }> {
    const overlays = await this.write(edit);
    const { clock, scheduler } = this.environment;
    const pace = new Pace(scheduler);
    const review = new Review(this.contents, this.filters, overlays, timestampFromMs(clock.now()), bySystem, pace);
    await review.run();
    const conflicts = review.conflicts.list.toSorted((a, b) => Number(a.forceable) - Number(b.forceable));
    const refused = conflicts.some(({ forceable }) => !(forceable && options.force));
    const diff: Diff = { ...review.diff, caller: options.caller, force: options.force };
    const outcome = { refused, conflicts, diff };
    if (refused) return { outcome };

    const groupOf = ({ group }: Client, old: boolean): ClientGroup =>
      (old ? overlays.groups.base(group) : review.group(group))!;
    const writes = options.dryRun ? [] : await writesOf(diff, groupOf, pace);
    if (!options.dryRun)
      await Promise.all(this.participants.flatMap((participant) => participant.prepare?.(diff) ?? []));
    if (!isEmpty(diff)) for (const participant of this.participants) participant.check?.(diff);
    if (options.dryRun || (isEmpty(diff) && !options.work)) return { outcome };

    const done = this.commit(diff, review, writes, work);
    this.track(diff, done);
    return { outcome, done };
  }

  /** Runs an edit, and waits until all that it saw is committed. If one of those commits fails, so does this change. */
  private async write(edit: (draft: Draft) => void): Promise<Overlays> {
    const { contents, committing } = this;
    const seen = new Set<Promise<void>>();
    const overlays: Overlays = {
      types: new Overlay((name) => contents.types.get(name)?.record),
      groups: new Overlay((name) => contents.groups.get(name)),
      clients: new Overlay((id) => {
        const pending = committing.get(id);
        if (pending) seen.add(pending.done);
        return pending ? pending.after : contents.clients.get(id);
      }),
    };
    edit(new Draft(overlays, this.environment.random));
    for (const id of overlays.clients.puts.keys()) overlays.clients.base(id);
    await Promise.all(seen);
    if (overlays.types.size + overlays.groups.size > 0) {
      await Promise.allSettled(new Set([...committing.values()].map(({ done }) => done)));
    }
    return overlays;
  }

  private commit(diff: Diff, review: Review, writes: RecordWrite[], work: Work): Promise<void> {
    if (isEmpty(diff)) return this.engine.commit(work);
    for (const { key, value } of writes) {
      if (value) work.put(key, value);
      else work.delete(key);
    }
    // Registered first, so that the participants' own callbacks find the catalog as it is after the change.
    work.onCommit(() => this.apply(diff, review));
    for (const participant of this.participants) participant.stage?.(diff, work);
    work.onCommit(() => {
      for (const participant of this.participants) participant.applied?.(diff);
    });
    return this.engine.commit(work);
  }

  private track({ clients }: Diff, commit: Promise<void>): void {
    const ids = clients.map(({ before, after }) => (after ?? before)!.id);
    const done: Promise<void> = commit.finally(() => {
      for (const id of ids) if (this.committing.get(id)?.done === done) this.committing.delete(id);
    });
    done.catch(() => undefined); // Its own caller is told, and nobody else may be waiting.
    clients.forEach(({ after }, index) => this.committing.set(ids[index], { after, done }));
  }

  private apply(diff: Diff, review: Review): void {
    const { contents } = this;
    for (const { before, after } of diff.types) {
      const retired = retiredBy({ before, after });
      if (retired) contents.revisions.add(retired);
      if (after) contents.types.set(after.name, review.types.get(after.name)!);
      else contents.types.delete(before!.name);
    }
    for (const edit of diff.groups) contents.applyGroup(edit);
    for (const edit of diff.clients) contents.applyClient(edit);

    const forced = review.conflicts.list;
    const warn = (text: string): void => this.log.warning('CHANGE_FORCED', text);
    for (const { message } of forced.slice(0, LOGGED_CONFLICTS)) warn(`A change was forced despite this: ${message}`);
    if (forced.length > LOGGED_CONFLICTS) warn(`It overrode ${forced.length - LOGGED_CONFLICTS} more conflicts.`);
  }
}
