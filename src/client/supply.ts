import { hasReason, type WaybillError } from '../base/errors.js';
import { type Demand, Feed } from './feed.js';
import type { Inbox } from './inbox.js';

/** Keeps a feed going through reconnections, with a new one for each session. */
export class Supply {
  feed: Feed | undefined;
  /** Why no more events will come. */
  failure: WaybillError | undefined;
  private draining = false;

  /** @param onChange Called when there may be events to take, or a failure. */
  constructor(
    private readonly inbox: Inbox,
    private readonly demand: Demand,
    private readonly onChange: () => void,
  ) {}

  start(): void {
    this.inbox.session.on('state', this.follow);
    this.follow();
  }

  /** Returns what was fetched ahead. It stops extending deadlines once `done` resolves, and then awaits all settling. */
  async stop(done?: Promise<void>): Promise<void> {
    this.draining = true;
    await Promise.all([this.feed?.drain(), done]);
    this.inbox.session.off('state', this.follow);
    this.feed?.abandon();
    await this.feed?.settler.flush();
    this.feed = undefined;
  }

  private readonly follow = (): void => {
    const { session } = this.inbox;
    this.feed?.abandon();
    this.feed = undefined;
    if (this.draining) return;
    if (session.state === 'closed') this.failure = session.failure();
    if (session.state !== 'connected') return this.onChange();
    const feed: Feed = new Feed(this.inbox, this.demand, (error) => {
      if (this.feed !== feed || this.draining) return;
      // The session deals with what may pass, and with its own end.
      if (error && !error.retryable && !hasReason(error, 'SESSION_ENDED', 'SESSION_NOT_FOUND')) this.failure = error;
      this.onChange();
    });
    this.feed = feed;
  };
}
