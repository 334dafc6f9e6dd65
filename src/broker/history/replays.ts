import { setMaxListeners } from 'node:events';
import { create, fromBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { ReplayRecordSchema } from '../../../gen/ts/waybill/storage/v1/history_pb.js';
import {
  type HistoryGap,
  type HistorySelection,
  HistorySelectionSchema,
  type Replay as ReplayStatus,
  ReplaySchema,
  ReplayState,
} from '../../../gen/ts/waybill/v1/history_pb.js';
import { CancellableWait } from '../../base/cancellable-wait.js';
import { quote, WaybillError } from '../../base/errors.js';
import { invalid } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { Mutex } from '../../base/mutex.js';
import { type Entry, Table, type Work } from '../../queue/index.js';
import { key, range, textsIn } from '../../store/keys.js';
import type { StoreReader } from '../../store/store.js';
import type { Diff, Participant } from '../catalog/diff.js';
import { clientNotFound } from '../catalog/not-found.js';
import type { LiveClient } from '../clients/clients.js';
import { Copier } from './copier.js';
import { timeAfter } from './history.js';
import type { HistoryParts } from './parts.js';
import { Replay } from './replay.js';
import { Search } from './search.js';
import { Subscriptions } from './subscriptions.js';

const STEPS_AT_ONCE = 4;
const PAGES_PER_COUNT = 16;

/** Starts, finds and ends replays. A client that starts in the past has one too, into receipt numbers ahead of its live events. */
export class Replays implements Participant {
  /** How many events they have copied since the Broker opened. */
  copied = 0;
  /** By client id. */
  private readonly last = new Table<Replay>();
  /** The same for those that have not ended. */
  private readonly unended = new Table<Replay>();
  private readonly runs = new Set<Promise<void>>();
  private readonly turns = Array.from({ length: STEPS_AT_ONCE }, () => new Mutex());
  private readonly closing = new AbortController();
  private readonly leftovers: Buffer[] = [];
  private begun = 0;

  constructor(private readonly parts: HistoryParts) {
    setMaxListeners(0, this.closing.signal);
  }

  get running(): number {
    return this.unended.size;
  }

  async load(store: StoreReader): Promise<void> {
    for await (const stored of store.scan(range('replay'))) {
      // A client that is not stored has ended with the last run.
      const client = this.parts.clients.find(textsIn(stored.key)[0]);
      if (!client) {
        this.leftovers.push(stored.key);
        continue;
      }
      const replay = new Replay(this.parts, client, fromBinary(ReplayRecordSchema, stored.value));
      this.last.load(client.id, replay);
      if (!replay.running) continue;
      this.unended.load(client.id, replay);
      if (replay.status.catchUp) client.queue.holdBack(Number(replay.record.liveReceipt));
    }
  }

  start(): void {
    const leftovers = this.leftovers.splice(0);
    if (leftovers.length > 0)
      this.parts.engine.transactInBackground((work) => leftovers.forEach((each) => work.delete(each)));
    for (const replay of this.unended.values()) this.run(replay);
  }

  async close(): Promise<void> {
    this.closing.abort(new WaybillError('SERVER_STOPPING', 'The Broker is stopping.'));
    await Promise.all(this.runs);
  }

  stage({ clients }: Diff, work: Work): void {
    for (const { before, after } of clients) {
      if (!after) this.forget(work, before!.id);
      if (before || !after?.startTime) continue;
      const search = new Search(this.parts, create(HistorySelectionSchema, { sinceTime: after.startTime }));
      this.begin(work, this.parts.clients.get(after.id), search, true);
    }
  }

  find(clientId: string): Replay | undefined {
    return this.last.get(clientId);
  }

  get(clientId: string): Replay {
    const replay = this.find(clientId);
    if (replay) return replay;
    throw new WaybillError('REPLAY_NOT_FOUND', `The client ${quote(clientId)} has had no replay.`, {
      client: clientId,
    });
  }

  /** What a client that started in the past has missed, until it has another replay. */
  startGapsOf(clientId: string): HistoryGap[] {
    const status = this.find(clientId)?.status;
    return status?.catchUp ? status.gaps : [];
  }

  all(): Iterable<Replay> {
    return this.last.values();
  }

  startFor(client: LiveClient, selection: HistorySelection): Promise<ReplayStatus> {
    const search = this.searchOf(selection);
    return this.parts.engine.transact((work) => {
      if (client.queue.dropped) throw clientNotFound(client.id);
      if (this.find(client.id)?.running) {
        const cure = 'Wait for it, or end it with "waybill history cancel"';
        const message = `A replay to ${quote(client.id)} is running. ${cure}.`;
        throw new WaybillError('WRONG_STATE', message, { client: client.id });
      }
      return this.begin(work, client, search, false).status;
    });
  }

  /** What a replay would do. */
  async count(client: LiveClient, selection: HistorySelection, signal: AbortSignal): Promise<ReplayStatus> {
    const { catalog, history } = this.parts;
    const search = this.searchOf(selection);
    const subscriptions = new Subscriptions(catalog, client);
    const status = this.statusOf(client, search, subscriptions);
    let [copied, examined, unfit] = [0, 0, 0];
    const visit = { signal, reads: false, subscriptions, take: (): boolean => ++copied > 0 };
    for (
      const walk = history.exists && search.walk({ from: 0, to: history.end }, subscriptions);
      walk && !walk.atEnd;
    ) {
      await walk.step(PAGES_PER_COUNT, async (entries, pass) => {
        const visited = await search.visit(entries, visit);
        examined += visited.count;
        unfit += visited.unfit.length;
        pass(visited.count);
      });
    }
    return {
      ...status,
      copied: BigInt(copied),
      examined: BigInt(examined),
      total: BigInt(examined),
      unfit: BigInt(unfit),
    };
  }

  cancel(client: LiveClient): Promise<ReplayStatus> {
    return this.parts.engine.transact((work) => {
      if (client.queue.dropped) throw clientNotFound(client.id);
      const replay = this.get(client.id);
      if (replay.running) replay.end(work, ReplayState.CANCELLED);
      return replay.status;
    });
  }

  /** Resolves when a replay has ended, or the time is up. */
  async awaitEnd(replay: Replay, waitMs: number, signal: AbortSignal): Promise<void> {
    const wait = new CancellableWait(this.parts.clock, [signal, this.closing.signal], replay.ended);
    await wait.until(() => !replay.running, waitMs).finally(wait.end);
  }

  /** Tells the replays that have yet to reach them of entries of one type that history drops. */
  losing(work: Work, type: string, entries: readonly Entry[]): void {
    for (const replay of this.wanting(type)) {
      const missed = replay.awaited(entries);
      if (missed.length > 0) replay.addGap(work, type, timeAfter(missed));
    }
  }

  /** The same for a type whose history ends. */
  losingAll(work: Work, type: string): void {
    for (const replay of this.wanting(type)) replay.addGap(work, type, this.parts.clock.now() + 1);
  }

  ending(work: Work, clientId: string): void {
    this.unended.set(work, clientId, undefined);
  }

  private wanting(type: string): Replay[] {
    return [...this.unended.values()].filter((replay) => replay.running && replay.wants(type));
  }

  private searchOf(selection: HistorySelection): Search {
    if (!selection.sinceTime) throw invalid('selection.since_time', 'is required');
    return new Search(this.parts, selection);
  }

  private statusOf(client: LiveClient, search: Search, subscriptions: Subscriptions): ReplayStatus {
    const { clock, history } = this.parts;
    const types = subscriptions.types().filter((type) => search.covers(type));
    const gaps = history.gaps(types, search.sinceMs, search.untilMs);
    const createTime = timestampFromMs(clock.now());
    return create(ReplaySchema, { clientId: client.id, selection: search.selection, gaps, createTime });
  }

  private begin(work: Work, client: LiveClient, search: Search, catchUp: boolean): Replay {
    const { catalog, history } = this.parts;
    if (this.running >= LIMITS.replays) {
      const message = `The Broker is running ${LIMITS.replays} replays, which is its limit.`;
      throw new WaybillError('QUOTA_EXCEEDED', message, { limit: 'replays' });
    }
    history.open(work);
    const subscriptions = new Subscriptions(catalog, client);
    let total = 0;
    for (const { all } of search.walk({ from: 0, to: history.end }, subscriptions).pages()) total += all.count;
    const status = { ...this.statusOf(client, search, subscriptions), catchUp, total: BigInt(total) };
    const record = create(ReplayRecordSchema, { replay: { ...status, state: ReplayState.RUNNING } });
    if (catchUp) {
      client.queue.keepReceipts(history.queue.latestLength);
      Object.assign(record, { nextReceipt: 1n, liveReceipt: BigInt(client.queue.horizon) });
      // Large work that was routed without this client would put its events behind the replay's end.
      this.parts.router.overtake([...subscriptions.types()].filter((type) => history.of(type)));
    }
    const replay = new Replay(this.parts, client, record);
    replay.begin(work);
    this.last.set(work, client.id, replay);
    this.unended.set(work, client.id, replay);
    work.onCommit(() => this.run(replay));
    return replay;
  }

  private forget(work: Work, clientId: string): void {
    const replay = this.find(clientId);
    if (!replay) return;
    work.delete(key('replay', clientId));
    this.last.set(work, clientId, undefined);
    this.ending(work, clientId);
    work.onCommit(replay.ended.notify);
  }

  private run(replay: Replay): void {
    const turn = this.turns[this.begun++ % STEPS_AT_ONCE];
    const run = new Copier(this.parts, replay, turn, this.closing.signal).run().then(() => void this.runs.delete(run));
    this.runs.add(run);
  }
}
