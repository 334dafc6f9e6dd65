import type { Body, Intake, Work } from '../../queue/index.js';
import type { History } from './history.js';
import type { HistoryTrimmer } from './trimmer.js';
import type { TypeHistory } from './type-history.js';

export interface RecordingParts {
  readonly history: History;
  readonly historyTrimmer: HistoryTrimmer;
}

/** What one routing job adds to the history of one type. */
export class Recording {
  private length = 0;
  private bytes = 0;
  private leftOut = false;

  constructor(
    private readonly parts: RecordingParts,
    private readonly kept: TypeHistory,
    private readonly intake: Intake,
    private readonly now: number,
  ) {}

  /** Whether an event that no queue stores may be stored for history alone. */
  hasRoomFor({ size }: Body): boolean {
    return this.parts.historyTrimmer.giveWay.hasRoomFor(size);
  }

  /** @param stored Whether the event was charged to the quota. If not, history goes without it. */
  add(body: Body, unclaimed: boolean, stored: boolean): void {
    if (!stored) return void (this.leftOut = true);
    const { kept } = this;
    this.intake.enqueue(this.parts.history.queue, body, this.now, unclaimed ? kept.unclaimedNote : kept.claimedNote);
    this.length++;
    this.bytes += body.size;
  }

  /** Ends the decision that has the events. */
  finish(work: Work): void {
    const { kept, leftOut } = this;
    const { retention, giveWay } = this.parts.historyTrimmer;
    if (this.length === 0 && !leftOut) return;
    kept.count(work, this.length, this.bytes, leftOut ? this.now + 1 : 0);
    work.onCommit(() => {
      retention.grew(kept);
      giveWay.check();
      if (leftOut) giveWay.alert();
    });
  }
}
