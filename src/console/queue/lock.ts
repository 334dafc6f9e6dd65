import { useEffect, useMemo } from 'preact/hooks';
import { api, onBroker, randomId } from '../api.js';
import { reloadAll } from '../loading.js';
import { Observable } from '../observable.js';
import { shownBroker } from '../route.js';

interface Hold {
  readonly session: string;
  readonly clientId: string;
  readonly stop: AbortController;
  released?: boolean;
}

/**
 * This tab's lock on a queue. It belongs to a session that an open stream keeps alive, so the lock ends when the tab is
 * closed or loses the server, and cannot be forgotten.
 */
export class QueueLock {
  readonly hold = new Observable<Hold | undefined>(undefined);
  /** Whether the lock ended although this tab had not released it. */
  readonly lost = new Observable(false);
  private readonly broker = shownBroker();
  /** Taking and releasing go one after another, so that a release also undoes a take that is still under way. */
  private last: Promise<unknown> = Promise.resolve();

  constructor(readonly queue: string) {}

  /** What a repair is called with. Without a session, the server locks the queue for as long as the call runs. */
  get target(): { queue: string; session?: string } {
    return { queue: this.queue, session: this.hold.value?.session };
  }

  /** @param repair Runs under the lock. A release waits for it. */
  take(repair?: () => Promise<void>): Promise<void> {
    return this.inTurn(async () => {
      if (!this.hold.value) await this.acquire();
      await repair?.();
    });
  }

  release(): Promise<void> {
    return this.inTurn(async () => this.hold.value && this.end(this.hold.value));
  }

  /** Someone has broken the lock, which leaves its session open. */
  noteBroken(): void {
    if (!this.hold.value || this.hold.value.released) return;
    this.lost.value = true;
    void this.release();
  }

  private async acquire(): Promise<void> {
    const clientId = `console-${randomId().slice(0, 8)}`;
    const opening = { clientId, group: 'admin', temporary: true, mustCreate: true, appName: 'Waybill console' };
    const { session } = await api.sessions.openSession(opening, onBroker(this.broker));
    const hold = { session, clientId, stop: new AbortController() };
    void this.keepAlive(hold);
    try {
      await api.queues.openBrowser({ session, queue: this.queue, lock: true });
      this.hold.value = hold;
      this.lost.value = false;
    } catch (error) {
      await this.end(hold);
      throw error;
    }
  }

  private inTurn(step: () => Promise<void>): Promise<void> {
    const done = this.last.then(step);
    this.last = done.catch(() => undefined);
    return done;
  }

  private async keepAlive(hold: Hold): Promise<void> {
    const stream = api.sessions.holdSession({ session: hold.session }, { signal: hold.stop.signal });
    const replies = stream[Symbol.asyncIterator]();
    // However the stream ends, the session has ended with it.
    while (!(await replies.next().catch(() => ({ done: true }))).done);
    if (this.hold.value === hold) [this.hold.value, this.lost.value] = [undefined, !hold.released || this.lost.value];
    reloadAll();
  }

  private async end(hold: Hold): Promise<void> {
    const { session, stop } = hold;
    hold.released = true;
    // If this call fails, dropping the stream does the same.
    await api.sessions.closeSession({ session }).catch(() => undefined);
    stop.abort();
    this.hold.value = undefined;
  }
}

/** A lock that is released when the operator leaves the page. */
export function useQueueLock(queue: string): QueueLock {
  const lock = useMemo(() => new QueueLock(queue), [queue]);
  useEffect(() => () => void lock.release(), [lock]);
  return lock;
}
