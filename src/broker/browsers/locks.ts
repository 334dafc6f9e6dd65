import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { withLatest } from '../../queue/index.js';
import { describeCaller } from '../../security/audit.js';
import type { Diff } from '../catalog/catalog.js';
import { LiveClient } from '../clients/clients.js';
import type { Destination } from '../clients/destination.js';
import type { Browser } from './browser.js';
import type { Actor, Listeners } from './listener.js';
import type { BrowsersParts } from './parts.js';

/** Which browser holds the lock of which queue, and what a lock refuses. */
export class Locks {
  private readonly holders = new Map<Destination, Browser>();

  constructor(
    private readonly parts: BrowsersParts,
    private readonly listeners: Listeners,
  ) {}

  holderOf(destination: Destination): Browser | undefined {
    return this.holders.get(destination);
  }

  /** Gives a browser the lock, until it is closed. */
  take(browser: Browser): void {
    const { destination, actor } = browser;
    this.checkEditable(destination);
    this.checkUnlocked(destination);
    this.holders.set(destination, browser);
    const resume = destination.queue.suspend();
    this.listeners.tellLock('locked', destination, actor);
    browser.closed.addEventListener('abort', () => {
      this.holders.delete(destination);
      resume();
      this.listeners.tellLock('unlocked', destination, actor);
      if (destination instanceof LiveClient) void this.parts.sessions.destroyIfAbandoned(destination);
    });
  }

  /** Ends a lock, whoever holds it, and returns who did. */
  break(destination: Destination, by: Actor): Browser {
    const holder = this.holders.get(destination);
    const queue = quote(destination.name);
    if (!holder) throw new WaybillError('WRONG_STATE', `The queue of ${queue} is not locked.`);
    holder.close('an administrator broke it');
    const text = `${describeActor(by)} broke the lock of ${queue}. ${describeActor(holder.actor)} held it.`;
    this.parts.log.warning('QUEUE_LOCK_BROKEN', text);
    return holder;
  }

  checkUnlocked(destination: Destination): void {
    const holder = this.holders.get(destination);
    if (!holder) return;
    const { session } = holder.actor;
    const who = session ? `session ${session.id} of ${quote(session.client.id)}` : 'a repair that is running';
    const cure = 'Wait for it, or break the lock with "waybill queue unlock"';
    const message = `The queue of ${quote(destination.name)} is locked by ${who}. ${cure}.`;
    throw new WaybillError('QUEUE_LOCKED', message, { queue: destination.name });
  }

  /** Throws unless repairs may take events out of a queue, and put them in. */
  checkEditable(destination: Destination): void {
    // Once a queue's destruction is decided, it is too late for a lock to refuse that.
    if (withLatest(() => destination.queue.dropped)) throw queueNotFound(destination.name);
    if (this.parts.queues.kindOf(destination) !== QueueKind.EVENT_LOG) return;
    const message =
      'The event log is a record, and cannot be locked or edited. "waybill event-log delete" shortens it.';
    throw new WaybillError('SYSTEM_DEFINED', message, { queue: destination.name });
  }

  /** Refuses a change that would destroy a locked queue. */
  check(diff: Diff): void {
    for (const client of this.destroyedBy(diff)) this.checkUnlocked(client);
  }

  private destroyedBy({ clients }: Diff): LiveClient[] {
    return clients.flatMap(({ before, after }) => (after ? [] : (this.parts.clients.find(before!.id) ?? [])));
  }
}

/** The subject of a sentence in the log. */
export function describeActor({ caller, session }: Actor): string {
  const through = session ? ` (session ${session.id} of ${quote(session.client.id)})` : '';
  return describeCaller(caller.connection) + through;
}

export function queueNotFound(name: string): WaybillError {
  const message = `There is no queue ${quote(name)}. "waybill queue list" lists them.`;
  return new WaybillError('QUEUE_NOT_FOUND', message, { queue: name.slice(0, 300) });
}
