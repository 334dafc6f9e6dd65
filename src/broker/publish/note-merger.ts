import type { Note } from '../../queue/index.js';
import type { Destination } from '../clients/destination.js';

/** Joins the ids of the several subscriptions by which one event reaches one queue. */
export class NoteMerger {
  private ids: Map<Destination, Set<number>> | undefined;
  /** The next event nearly always matches the same, and a note that entries share is stored once. */
  private latest: Map<Destination, Note> | undefined;

  clear(): void {
    this.ids = undefined;
  }

  add(destination: Destination, note: Note): void {
    this.ids ??= new Map();
    const ids = this.ids.get(destination) ?? new Set(destination.note?.subscriptionIds);
    for (const id of note.subscriptionIds) ids.add(id);
    this.ids.set(destination, ids);
  }

  /** Gives each destination the note of all that was added. */
  merge(): void {
    if (!this.ids) return;
    this.latest ??= new Map();
    for (const [destination, ids] of this.ids) {
      let note = this.latest.get(destination);
      if (note?.subscriptionIds.length !== ids.size || !note.subscriptionIds.every((id) => ids.has(id))) {
        this.latest.set(destination, (note = { subscriptionIds: [...ids].sort((a, b) => a - b) }));
      }
      destination.note = note;
    }
  }
}
