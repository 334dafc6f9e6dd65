import type { ReceivedEvent } from './received-event.js';

/** The events that have been fetched, and that the program has not been handed. */
export class Prefetched {
  size = 0;
  bytes = 0;
  private batches: ReceivedEvent[][] = [];
  /** How many events of the first batch have been taken. */
  private at = 0;
  /** Those that wait for a handler to be done with an earlier event of their key. */
  private readonly parked = new Map<number, ReceivedEvent[]>();

  add(events: ReceivedEvent[]): void {
    if (events.length > 0) this.batches.push(events);
    for (const event of events) this.count(event, 1);
  }

  /** The next event. Those on the way whose keys are `busy` are parked. */
  takeOne(busy?: ReadonlySet<number>): ReceivedEvent | undefined {
    while (this.batches.length > 0) {
      const batch = this.batches[0];
      const event = batch[this.at++];
      if (this.at === batch.length) {
        this.batches.shift();
        this.at = 0;
      }
      if (!busy?.has(event.kind)) return this.count(event, -1);
      const line = this.parked.get(event.kind);
      if (line) line.push(event);
      else this.parked.set(event.kind, [event]);
    }
    return undefined;
  }

  takeParked(kind: number): ReceivedEvent | undefined {
    const line = this.parked.size === 0 ? undefined : this.parked.get(kind);
    if (!line) return undefined;
    if (line.length === 1) this.parked.delete(kind);
    return this.count(line.shift()!, -1);
  }

  /** As many as came together. */
  takeBatch(): ReceivedEvent[] | undefined {
    const events = this.batches.shift()?.slice(this.at);
    this.at = 0;
    for (const event of events ?? []) this.count(event, -1);
    return events;
  }

  all(): ReceivedEvent[] {
    return [...this.parked.values()].flat().concat(this.batches.flat().slice(this.at));
  }

  /** Takes out the events of one kind, or all. */
  remove(kind?: number): ReceivedEvent[] {
    const isMeant = (event: ReceivedEvent): boolean => kind === undefined || event.kind === kind;
    const removed = kind === undefined ? [...this.parked.values()].flat() : (this.parked.get(kind) ?? []);
    if (kind === undefined) this.parked.clear();
    else this.parked.delete(kind);
    if (this.batches.some((batch, index) => batch.findLastIndex(isMeant) >= (index === 0 ? this.at : 0))) {
      const kept: ReceivedEvent[][] = [];
      for (const [index, batch] of this.batches.entries()) {
        const rest: ReceivedEvent[] = [];
        for (const event of index === 0 ? batch.slice(this.at) : batch) (isMeant(event) ? removed : rest).push(event);
        if (rest.length > 0) kept.push(rest);
      }
      this.batches = kept;
      this.at = 0;
    }
    for (const event of removed) this.count(event, -1);
    return removed;
  }

  private count(event: ReceivedEvent, step: 1 | -1): ReceivedEvent {
    this.size += step;
    this.bytes += step * event.size;
    return event;
  }
}
