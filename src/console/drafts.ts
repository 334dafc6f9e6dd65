import { useState } from 'preact/hooks';
import { shownBroker } from './route.js';

/** In memory only, since a draft may hold a payload or a password. So the browser asks before it closes the tab. */
const drafts = new Map<string, unknown>();
addEventListener('beforeunload', (event) => drafts.size > 0 && event.preventDefault());

export interface Draft<T> {
  readonly value: T;
  readonly edit: (changes: Partial<T>) => void;
  /** Whether it was typed before the dialog or page was opened this time. */
  readonly resumed: boolean;
  readonly discard: () => void;
}

/** What the operator is typing. It outlasts its dialog or page, until it is discarded. */
export function useDraft<T extends object>(name: string, blank: T): Draft<T> {
  const key = JSON.stringify([shownBroker(), name]);
  const [, redraw] = useState({});
  const [resumedKey, setResumedKey] = useState(drafts.has(key) ? key : undefined);
  const current = (): T => (drafts.get(key) as T | undefined) ?? blank;
  return {
    value: current(),
    resumed: resumedKey === key,
    edit(changes) {
      drafts.set(key, { ...current(), ...changes });
      redraw({});
    },
    discard() {
      drafts.delete(key);
      setResumedKey(undefined);
      redraw({});
    },
  };
}

export function discardDrafts(): void {
  drafts.clear();
}
