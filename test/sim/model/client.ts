import type { DeadLetterReason } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { BrokerHistory } from './broker.js';
import type { GroupName } from './definitions.js';
import type { Event } from './event.js';
import { anyMayAct, type Op, type Span } from './op.js';
import { Register } from './register.js';

export interface Subscription {
  /** A type, or a wildcard. */
  readonly type: string;
  readonly filter: string;
}

export interface Session {
  readonly client: Client;
  readonly token: string;
  /** The start of its last call that succeeded. It was surely open until then. */
  aliveAt: number;
  /** Whether the SDK runs it, which fetches and returns events that the program never sees. */
  readonly prefetches: boolean;
}

/** One handing out of an entry, at some moment within the span. */
export interface Delivery extends Span {
  readonly entry: Entry;
  readonly session: Session;
}

/** A session's attempt to let go of an entry, in whatever way. */
export interface Release {
  readonly session: Session;
  readonly op: Op;
  /** How long the entry is to wait. */
  readonly delayMs?: number;
  readonly rejects?: boolean;
  /** Whether it passes the entry to a transaction. */
  readonly claims?: boolean;
}

/** An event in a queue, under one receipt number. */
export interface Entry {
  readonly client: Client;
  readonly event: Event;
  readonly receipt: bigint;
  readonly deadLetter?: { readonly reason: DeadLetterReason; readonly source: string };
  /** The calls that showed it. */
  readonly sightings: Span[];
  readonly deliveries: Delivery[];
  readonly releases: Release[];
  readonly extensions: { readonly session: Session; readonly op: Op; readonly ms: number }[];
  readonly removals: { readonly op: Op; readonly acknowledges: boolean }[];
  /** While a prepared transaction surely held it. */
  readonly preparedDuring: Span[];
}

/** All that is known of the client with one id on one Broker, however often it is destroyed and made again. */
export class Client {
  readonly exists = new Register<boolean>();
  readonly subscribes: (Subscription & { readonly op: Op })[] = [];
  readonly unsubscribes: (Subscription & { readonly op: Op })[] = [];
  readonly clears: Op[] = [];
  /** Its publishes under the empty producer id, each with its highest sequence number. */
  readonly numbered: { readonly op: Op; readonly sequence: number }[] = [];
  /** While it was surely locked. */
  readonly locks: Span[] = [];
  /** The calls that its group's ACL let in or turned away. */
  readonly admissions: (Span & { readonly user: string; readonly admitted: boolean })[] = [];
  readonly entries = new Map<string, Entry>();

  constructor(
    readonly broker: BrokerHistory,
    readonly id: string,
    readonly group: GroupName,
    readonly shared = false,
  ) {}

  get title(): string {
    return `${this.id} on ${this.broker.name}`;
  }

  get temporary(): boolean {
    return this.group === 'guests';
  }

  get volatile(): boolean {
    return this.group === 'stalls' || this.temporary;
  }

  mayBeDestroyed(from: number, to = Infinity): boolean {
    const destructions = this.exists.calls((exists) => !exists);
    return this.temporary || anyMayAct(destructions, from, to);
  }

  surelyExists(from: number, to = Infinity): boolean {
    const creations = this.exists.calls((exists) => exists);
    return creations.some((op) => op.doneBy(from) && !this.mayBeDestroyed(op.start, to));
  }

  /** Whether all its events may have been discarded. */
  mayBeEmptied(from: number, to = Infinity): boolean {
    return this.mayBeDestroyed(from, to) || anyMayAct(this.clears, from, to);
  }
}
