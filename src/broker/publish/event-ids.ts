import type { Random } from '../../base/random.js';

/**
 * Gives out event ids: the Broker's id, a mark that is new at every start (and so after every restore), and a count.
 * They are unique among all Brokers without a write.
 */
export class EventIds {
  readonly prefix: string;
  private next = 1;

  constructor(brokerId: string, random: Random) {
    this.prefix = `${brokerId}.${random.bytes(6).readUIntBE(0, 6).toString(36)}-`;
  }

  /** Returns the first of `count` numbers. */
  take(count: number): number {
    return (this.next += count) - count;
  }
}
