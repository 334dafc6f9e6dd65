import { ReplayState } from '../../../gen/ts/waybill/v1/history_pb.js';
import { CancellableWait } from '../../base/cancellable-wait.js';
import { WaybillError } from '../../base/errors.js';
import type { Mutex } from '../../base/mutex.js';
import { Signal } from '../../base/signal.js';
import { Body, type Entry, type Work } from '../../queue/index.js';
import { touchedEvent } from '../browsers/listener.js';
import { liveMsOf } from '../publish/event-facts.js';
import type { HistoryParts } from './parts.js';
import type { Replay } from './replay.js';
import { Room } from './room.js';
import { type Found, Search, type Visited } from './search.js';
import { Subscriptions } from './subscriptions.js';
import type { Pass, Walk } from './walk.js';

const PAGES_PER_COMMIT = 32;
/** Nothing tells of memory that comes free, or of a store that works again. */
const RETRY_MS = 1000;

/** What one step has found, and is to decide on. */
interface Step extends Visited {
  readonly walk: Walk;
  readonly entries: readonly Entry[];
  readonly found: readonly Found[];
  readonly pass: Pass;
}

/** Runs one replay. Each commit has some copies and the position to go on from, so a crash repeats and skips nothing. */
export class Copier {
  private subscriptions: Subscriptions;
  private search: Search | undefined;

  /** @param turn Bounds how many replays hold pages and chunks at once. */
  constructor(
    private readonly parts: HistoryParts,
    private readonly replay: Replay,
    private readonly turn: Mutex,
    private readonly closing: AbortSignal,
  ) {
    this.subscriptions = new Subscriptions(parts.catalog, replay.client);
  }

  /** Resolves when the replay has ended, or the Broker closes. */
  async run(): Promise<void> {
    const { replay } = this;
    const changed = new Signal();
    let commits = 0;
    const stopListening = replay.client.queue.onCommit(() => {
      commits++;
      changed.notify();
    });
    void replay.ended.wait().then(changed.notify);
    const wait = new CancellableWait(this.parts.clock, [this.closing], changed);
    while (replay.running && !this.closing.aborted) {
      const before = commits;
      replay.waitsFor = await this.turn.run(() => this.step()).catch((error) => this.failed(error));
      if (replay.waitsFor && commits === before && replay.running) await wait.wait(RETRY_MS).catch(() => {});
    }
    wait.end();
    stopListening();
  }

  /** Resolves with what it waits for, if it could copy nothing. */
  private async step(): Promise<string> {
    const { browsers, catalog, engine } = this.parts;
    const { replay, closing: signal } = this;
    const { client, record } = replay;
    if (!replay.running) return '';
    if (!this.subscriptions.current) this.subscriptions = new Subscriptions(catalog, client);
    const { subscriptions } = this;
    const search = (this.search ??= new Search(this.parts, replay.status.selection!));
    const walk = search.walk({ from: Number(record.position), to: replay.endPosition }, subscriptions);
    return walk.step(replay.waitsFor ? 1 : PAGES_PER_COMMIT, async (entries, pass) => {
      const room = new Room(client, engine.quota);
      const found: Found[] = [];
      const reads = !client.queue.options.guaranteed || browsers.listeners.wantEvents;
      const take = (one: Found): boolean => room.admits(one) && found.push(one) > 0;
      const visited = await search.visit(entries, { signal, reads, subscriptions, take });
      if (visited.count === 0 && room.refusal) return room.refusal;
      // A catch-up goes on in the page of its last copy, which must be in memory.
      await client.queue.withEntries(replay.status.catchUp ? [Number(record.nextReceipt)] : [], () =>
        engine.transact((work) => {
          if (replay.running && subscriptions.current) this.decide(work, { ...visited, walk, entries, found, pass });
        }),
      );
      return '';
    });
  }

  private decide(work: Work, { walk, entries, found, pass, count, unfit }: Step): void {
    const { browsers, engine, history, replays } = this.parts;
    const { replay } = this;
    const { client, status } = replay;
    const room = new Room(client, engine.quota);
    const copy = this.copying(work);
    const copies: { entry: Entry; event: Buffer | undefined }[] = [];
    for (const one of found) {
      // Its chunk may go with the commit that takes it out of history.
      if (!history.queue.available(one.entry)) continue;
      if (!room.admits(one)) {
        count = entries.indexOf(one.entry);
        break;
      }
      copies.push({ entry: copy(one, copies.length), event: one.event });
    }
    work.overdraw(0, room.memoryBytes);
    pass(count);

    const examined = status.examined + BigInt(count);
    const counts = {
      copied: status.copied + BigInt(copies.length),
      unfit: status.unfit + BigInt(unfit.filter(({ position }) => position < walk.from).length),
      examined,
      total: examined > status.total ? examined : status.total,
    };
    const nextReceipt = status.catchUp ? replay.record.nextReceipt + BigInt(copies.length) : 0n;
    replay.update(work, counts, { position: BigInt(walk.from), nextReceipt });
    if (walk.atEnd) replay.end(work, ReplayState.DONE);
    work.onCommit(() => {
      replays.copied += copies.length;
      if (!browsers.listeners.wantEvents) return;
      const touched = copies.flatMap(({ entry, event }) => (event ? [touchedEvent(entry, event)] : []));
      browsers.listeners.tell('insert', client, undefined, touched);
    });
  }

  /** Returns what queues the copy that comes after `index` others. A guaranteed queue shares the stored event. */
  private copying(work: Work): (found: Found, index: number) => Entry {
    const { catalog, clock } = this.parts;
    const { client, record, status } = this.replay;
    const { queue } = client;
    const { guaranteed } = queue.options;
    const firstReceipt = Number(record.nextReceipt);
    const now = clock.now();
    let [lastType, expiresAt] = ['', 0];
    return ({ entry, type, event, note }, index) => {
      if (type !== lastType) {
        const definition = catalog.type((lastType = type));
        const liveMs = definition ? liveMsOf(definition.record) : 0;
        expiresAt = liveMs && now + liveMs;
      }
      const { size, key, publisher, priority, number } = entry.body;
      const body = new Body(guaranteed ? undefined : event, 0, size, true, expiresAt, key, publisher, priority);
      if (guaranteed) body.number = number;
      return status.catchUp
        ? work.place(queue, body, now, note, firstReceipt + index)
        : work.enqueue(queue, body, now, note);
    };
  }

  /** Ends the replay unless the failure may pass, and resolves with what it waits for. */
  private async failed(cause: unknown): Promise<string> {
    const { replay } = this;
    const error = WaybillError.from(cause);
    if (error.retryable || this.closing.aborted) return error.message;
    await this.parts.engine
      .transact((work) => replay.running && replay.end(work, ReplayState.FAILED, error.message))
      .catch(() => {});
    return error.message;
  }
}
