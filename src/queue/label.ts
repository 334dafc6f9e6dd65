import type { Note } from './entry.js';

// The entries of history, and no others, have a label. It says which type an event is of, without the event being read.

/**
 * What history's reference to an event counts as. An event whose count is exactly this is *spare*: no queue has it, and
 * its bytes come free if history lets go.
 */
export const HISTORY_REFERENCE = 2 ** 20;

/** As many as V8 keeps in a small integer. */
const TYPE_BITS = 30;

const notes = new Map<number, Note>();

export function referencesOf(note: Note | undefined): number {
  return note?.label === undefined ? 1 : HISTORY_REFERENCE;
}

/** @param typeNumber From 1. */
export function labelOf(typeNumber: number, unclaimed: boolean): number {
  return 2 * typeNumber + Number(unclaimed);
}

export function typeNumberIn(label: number): number {
  return label >>> 1;
}

export function isUnclaimed(label: number): boolean {
  return (label & 1) === 1;
}

/** Types may share a bit, so one that is set says only that a page may have the type. */
export function typeBit(typeNumber: number): number {
  return 1 << (typeNumber % TYPE_BITS);
}

/** The one note that all entries with a label share. */
export function noteWith(label: number): Note {
  let note = notes.get(label);
  if (!note) notes.set(label, (note = { subscriptionIds: [], label }));
  return note;
}
