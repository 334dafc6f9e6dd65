import { Client } from './client.js';
import type { GroupName } from './definitions.js';
import type { Event } from './event.js';
import { type Op, overlaps, type Span } from './op.js';
import { Register } from './register.js';

/** A look at a counter. */
export interface Reading extends Span {
  readonly counter: 'published' | 'acknowledged' | 'deadLettered' | 'length' | 'lastSequence';
  /** A type's name, or a client's id. */
  readonly of: string;
  readonly value: number;
}

/** All that is known of one Broker. */
export class BrokerHistory {
  readonly clients = new Map<string, Client>();
  /** From each stop, crash or unknown commit until the Broker is open again. */
  readonly stops: (Span & { readonly clean: boolean })[] = [];
  readonly failedCommits: Span[] = [];
  readonly readings: Reading[] = [];
  readonly logging = new Register<boolean>();
  /** The entries of the event log that have been read, by their numbers. One without a client is of a publish. */
  readonly logged = new Map<bigint, { readonly event: Event; readonly acknowledger?: string }>();
  /** Deletions from the event log that may have hit entries which nobody had read. */
  readonly blindTrims: Op[] = [];
  /** What its history had at the end, and the types of which it told of no gap. Unset if the run keeps none. */
  kept: { readonly events: readonly Event[]; readonly whole: readonly string[] } | undefined;
  /** Its leaving and its evictions. */
  readonly departures: Op[] = [];
  readonly evictions: Op[] = [];

  /** The dead-letter client of every group that names one. */
  readonly morgue = this.add('morgue', 'stores');
  /** Where repairs move events. */
  readonly shelf = this.add('shelf', 'stores');
  readonly tills = [this.add('till-1', 'tills'), this.add('till-2', 'tills')];
  /** It publishes without sequence numbers. */
  readonly clerk = this.add('clerk', 'tills', true);
  /** The lasting clients that subscribe. */
  readonly consumers = [
    this.add('desk', 'desks'),
    this.add('bench', 'benches', true),
    this.add('stall', 'stalls', true),
  ];
  readonly lasting = [...this.clients.values()];
  readonly guest = this.add('guest', 'guests', true);

  constructor(readonly name: string) {}

  add(id: string, group: GroupName, shared = false): Client {
    const client = new Client(this, id, group, shared);
    this.clients.set(id, client);
    return client;
  }

  /** Whether it may have lost what it held in memory. */
  mayStop(from: number, to = Infinity): boolean {
    return this.stops.some((stop) => overlaps(stop, from, to));
  }

  /** Whether it may have lost what it saves only now and then. */
  mayCrash(from: number, to = Infinity): boolean {
    return this.stops.some((stop) => overlaps(stop, from, to) && (!stop.clean || this.mayFail(stop.start, stop.end)));
  }

  mayFail(from: number, to = Infinity): boolean {
    return this.failedCommits.some((commit) => overlaps(commit, from, to));
  }
}
