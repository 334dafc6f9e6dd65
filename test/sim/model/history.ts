import { BrokerHistory } from './broker.js';
import { Definitions, TYPES, type TypeName } from './definitions.js';
import type { Event } from './event.js';
import { type Op, overlaps, type Span } from './op.js';
import { brokersOf, type Site } from './site.js';
import type { Transaction } from './transaction.js';

/** A restored backup, and the events that its queues had. */
export interface Backup {
  readonly broker: BrokerHistory;
  readonly op: Op;
  readonly found: { readonly queue: string; readonly source: string | undefined; readonly event: Event }[];
}

/** What the programs of a run asked for and were told, and which faults there were. It knows nothing of the product. */
export class History {
  readonly brokers: readonly BrokerHistory[];
  readonly definitions: Definitions;
  /** By number. */
  readonly events: Event[] = [];
  readonly transactions = new Map<string, Transaction>();
  readonly backups: Backup[] = [];
  readonly faults: Span[] = [];
  /** The calls that may have kept a type from crossing the gateway. */
  readonly unshares = Object.fromEntries(TYPES.map((type) => [type, [] as Op[]])) as Record<TypeName, Op[]>;
  /** How far a span of time that is measured by wall clocks may be off: all their steps, and some rounding. */
  clockErrorMs = 3;
  /** What was set up before this is known to every Broker. */
  stormBeganAt = Infinity;

  constructor(readonly site: Site) {
    this.brokers = brokersOf(site).map((name) => new BrokerHistory(name));
    this.definitions = new Definitions(this.federated);
  }

  get federated(): boolean {
    return this.brokers.length > 1;
  }

  broker(name: string): BrokerHistory {
    return this.brokers.find((broker) => broker.name === name)!;
  }

  /** Whether no fault was at work, and no Broker was away. */
  calm(from: number, to: number): boolean {
    return !this.faults.some((fault) => overlaps(fault, from, to)) && !this.brokers.some((b) => b.mayStop(from, to));
  }
}
