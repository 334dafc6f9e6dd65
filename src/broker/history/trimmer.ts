import { every } from '../../base/clock.js';
import { WaybillError } from '../../base/errors.js';
import type { Diff, Participant } from '../catalog/diff.js';
import { GiveWay } from './give-way.js';
import type { HistoryParts } from './parts.js';
import { Retention } from './retention.js';

const TRIM_MS = 1000;

/** Keeps history within the bounds of its types, of the quota and of the disk. */
export class HistoryTrimmer implements Participant {
  readonly retention: Retention;
  readonly giveWay: GiveWay;
  private readonly closing = new AbortController();
  private stop = (): void => {};

  constructor(private readonly parts: HistoryParts) {
    this.retention = new Retention(parts, this.closing.signal);
    this.giveWay = new GiveWay(parts, this.closing.signal);
  }

  start(): void {
    this.stop = every(this.parts.clock, TRIM_MS, () => {
      if (!this.parts.history.exists) return;
      this.retention.trim();
      this.giveWay.check();
    });
  }

  close(): Promise<void> {
    this.closing.abort(new WaybillError('SERVER_STOPPING', 'The Broker is stopping.'));
    this.stop();
    return this.idle();
  }

  applied({ types }: Diff): void {
    if (types.some(({ before }) => before?.history)) this.retention.trim();
  }

  /** Resolves when the rounds that have been asked for are over. */
  async idle(): Promise<void> {
    await Promise.all([this.retention.idle(), this.giveWay.idle()]);
  }
}
