import { Observable } from './observable.js';

const BRIEF_MS = 6000;

export interface Toast {
  readonly text: string;
  /** It stays until it is hidden. */
  readonly lasting: boolean;
  readonly hide: () => void;
}

export const toasts = new Observable<readonly Toast[]>([]);

/** Returns a function that hides it. A brief toast takes the place of the brief one before it. */
export function showToast(text: string, life: 'brief' | 'lasting' = 'brief'): () => void {
  const hide = (): void => void (toasts.value = toasts.value.filter((other) => other !== toast));
  const toast: Toast = { text, lasting: life === 'lasting', hide };
  toasts.value = [...toasts.value.filter(({ lasting }) => lasting), toast];
  if (!toast.lasting) setTimeout(hide, BRIEF_MS);
  return hide;
}
