import { quote, WaybillError } from '../../base/errors.js';
import { type Body, bodyMemory, entryMemory, type Work } from '../../queue/index.js';
import { LiveClient } from '../clients/clients.js';
import type { Destination } from '../clients/destination.js';
import type { Actor, Listeners } from './listener.js';
import { describeActor, type Locks } from './locks.js';
import type { BrowsersParts } from './parts.js';

/** Receipt numbers that a log entry spells out. */
const LOGGED_RECEIPTS = 20;

/** One call that repairs one queue: who makes it, and the steps that all repairs share. */
export class Repair {
  /** @param signal Aborted when the caller gives up, or the lock ends. */
  constructor(
    readonly parts: BrowsersParts,
    readonly locks: Locks,
    readonly listeners: Listeners,
    readonly destination: Destination,
    readonly actor: Actor,
    readonly signal: AbortSignal,
  ) {}

  /** Decides a step of the repair, unless its lock has ended or its caller has gone. */
  transact<T>(decide: (work: Work) => T): Promise<T> {
    return this.parts.engine.transact((work) => {
      this.signal.throwIfAborted();
      return decide(work);
    });
  }

  /** Charges a new copy of an event to the quota of where a queue will keep it. */
  charge(work: Work, { queue }: Destination, { guaranteed, size }: Body): void {
    const stored = guaranteed && queue.options.guaranteed;
    work.charge(stored ? size : 0, stored ? 0 : bodyMemory(size) + entryMemory(undefined));
  }

  /** Throws unless the owner of a queue may receive a type. Dead letters are not held to this. */
  checkPermitted(destination: Destination, type: string): void {
    if (!(destination instanceof LiveClient)) return;
    const group = destination.group.name;
    if (this.parts.catalog.lists(group, 'canSubscribe', type)) return;
    const message = `The group ${quote(group)} of ${quote(destination.id)} may not receive ${quote(type)}. Add the type to its canSubscribe list.`;
    throw new WaybillError('TYPE_NOT_PERMITTED', message, { group, type });
  }

  /** Writes to the server log, which monitors read too: so no content of an event, and no filter, goes there. */
  record(verb: string, count: number, detail: string): void {
    const events = `${count} event${count === 1 ? '' : 's'}`;
    const text = `${describeActor(this.actor)} repaired ${quote(this.destination.name)}: ${verb} ${events} ${detail}.`;
    this.parts.log.info('QUEUE_REPAIRED', text);
  }
}

export function listed(receipts: readonly (number | bigint)[]): string {
  const more = receipts.length > LOGGED_RECEIPTS ? ' and more' : '';
  return `(receipt${receipts.length === 1 ? '' : 's'} ${receipts.slice(0, LOGGED_RECEIPTS).join(', ')}${more})`;
}
