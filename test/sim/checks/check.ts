import type { Entry } from '../model/client.js';
import type { History } from '../model/history.js';

export interface Finding {
  readonly text: string;
  /** When it showed. Unset: at the end. */
  readonly at?: number;
}

/** A documented rule, and how to find the places where a whole history breaks it. */
export interface Check {
  readonly rule: string;
  find(history: History): Iterable<Finding>;
}

export function entriesOf({ events }: History): Entry[] {
  return events.flatMap(({ entries }) => entries);
}

/** As in "#7 (receipt 3 of desk on a)". */
export function titleOf({ event, receipt, client }: Entry): string {
  return `#${event.number} (receipt ${receipt} of ${client.title})`;
}

export function lastSeen({ sightings }: Entry): number {
  return sightings.reduce((latest, { start }) => Math.max(latest, start), 0);
}
