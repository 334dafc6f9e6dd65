import { toBinary } from '@bufbuild/protobuf';
import { timestampFromMs, timestampMs } from '@bufbuild/protobuf/wkt';
import { type ReplayRecord, ReplayRecordSchema } from '../../../gen/ts/waybill/storage/v1/history_pb.js';
import { type Replay as ReplayStatus, ReplayState } from '../../../gen/ts/waybill/v1/history_pb.js';
import { quote } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { Signal } from '../../base/signal.js';
import { Cell, type Entry, type Work } from '../../queue/index.js';
import { matchesType } from '../../schema/type-names.js';
import { key } from '../../store/keys.js';
import { lists } from '../catalog/group-rules.js';
import type { LiveClient } from '../clients/clients.js';
import type { HistoryParts } from './parts.js';
import { coversType, spanOf } from './search.js';

type Progress = Partial<Pick<ReplayRecord, 'position' | 'nextReceipt'>>;

/** The stored state of one client's replay. A `Copier` moves it on. */
export class Replay {
  /** Why it is held up. Empty if it is not. */
  waitsFor = '';
  /** Notified when it has ended, or its client has. */
  readonly ended = new Signal();
  /**
   * The position in history at which it ends. Events take their positions as their commit is drafted, so that is when
   * this is known. Those that are routed by a later decision are at or behind it, and reach the client live.
   */
  endPosition: number;
  private readonly cell: Cell<ReplayRecord>;

  constructor(
    private readonly parts: HistoryParts,
    readonly client: LiveClient,
    record: ReplayRecord,
  ) {
    this.cell = new Cell(record);
    this.endPosition = Number(record.endPosition) || Infinity;
  }

  get record(): ReplayRecord {
    return this.cell.value;
  }

  get status(): ReplayStatus {
    return this.record.replay!;
  }

  get running(): boolean {
    return this.status.state === ReplayState.RUNNING && !this.client.queue.dropped;
  }

  /** Whether it may copy events of a type. */
  wants(type: string): boolean {
    const { group, record } = this.client;
    return (
      coversType(this.status.selection!, type) &&
      lists(group, 'canSubscribe', type) &&
      record.subscriptions.some((subscription) => matchesType(subscription.type, type))
    );
  }

  /** Those of some entries of history that are in its span, and that it has yet to reach. */
  awaited(entries: readonly Entry[]): Entry[] {
    const { sinceMs, untilMs } = spanOf(this.status.selection!);
    const [from, to] = [Number(this.record.position), this.endPosition];
    return entries.filter(
      ({ position, enqueuedAt }) => position >= from && position < to && enqueuedAt >= sinceMs && enqueuedAt < untilMs,
    );
  }

  describe(): ReplayStatus {
    const { status, waitsFor } = this;
    return this.running && waitsFor ? { ...status, state: ReplayState.WAITING, detail: waitsFor } : status;
  }

  /** Stores it for the first time. */
  begin(work: Work): void {
    const { queue } = this.parts.history;
    // The commit then reserves the positions up to the end on disk, so that none of them is given out after a crash.
    work.changeOf(queue);
    const { record } = this;
    work.putOnceDrafted(key('replay', this.client.id), () => {
      this.endPosition = queue.nextReceipt;
      return this.encode(record);
    });
  }

  update(work: Work, status: Partial<ReplayStatus>, progress: Progress = {}): void {
    const record = { ...this.record, ...progress, replay: { ...this.status, ...status } };
    this.cell.set(work, record);
    work.putOnceDrafted(key('replay', this.client.id), () => this.encode(record));
  }

  /** Notes that it will miss events of a type from before a time. */
  addGap(work: Work, type: string, untilMs: number): void {
    const { gaps } = this.status;
    const known = gaps.find((gap) => gap.type === type);
    if (known ? timestampMs(known.untilTime!) >= untilMs : gaps.length === LIMITS.historyGaps) return;
    const gap = { $typeName: 'waybill.v1.HistoryGap', type, untilTime: timestampFromMs(untilMs) } as const;
    this.update(work, { gaps: [...gaps.filter((other) => other !== known), gap] });
    if (known) return;
    const text = `History dropped events of ${quote(type)} before the replay to ${quote(this.client.id)} had reached them.`;
    work.onCommit(() => this.parts.log.warning('REPLAY_GAP', text));
  }

  end(work: Work, state: ReplayState, detail = ''): void {
    const { clock, log, replays } = this.parts;
    const { copied, examined, total } = this.status;
    const endTime = timestampFromMs(clock.now());
    this.update(work, { state, detail, endTime, total: state === ReplayState.DONE ? examined : total });
    replays.ending(work, this.client.id);
    work.onCommit(() => {
      this.client.queue.liftHorizon();
      this.ended.notify();
      const replay = `The replay to ${quote(this.client.id)}`;
      const how = state === ReplayState.DONE ? 'is done' : 'was cancelled';
      if (state === ReplayState.FAILED)
        log.alert('REPLAY_FAILED', `${replay} failed. ${detail} Events copied: ${copied}.`);
      else log.info('REPLAY_ENDED', `${replay} ${how}. Events copied: ${copied}.`);
    });
  }

  private encode(record: ReplayRecord): Uint8Array {
    return toBinary(ReplayRecordSchema, { ...record, endPosition: BigInt(this.endPosition) });
  }
}
