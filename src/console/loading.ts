import { useEffect, useState } from 'preact/hooks';
import type { WaybillError } from '../base/errors.js';
import { errorOf } from './api.js';
import { Observable, useValue } from './observable.js';

export const REFRESH_MS = 2000;
/** After a slow load, the pause is this many times as long as the load took, so that a console never keeps a server busy. */
const REST_FACTOR = 5;

export interface Loaded<T> {
  /** The last answer. It is kept while the server cannot be reached. */
  readonly value?: T;
  readonly error?: WaybillError;
}

/** Counts the operator's changes. All that is on the screen is loaded again after each. */
const changes = new Observable(0);

export function reloadAll(): void {
  changes.value++;
}

/** Loads something when `keys` change, and again every `everyMs` while the tab can be seen. Zero: only after a change. */
export function useLoad<T>(
  load: (signal: AbortSignal) => Promise<T>,
  keys: readonly (string | number | bigint | boolean | undefined)[],
  everyMs = REFRESH_MS,
): Loaded<T> {
  const key = JSON.stringify(keys.map(String));
  const [state, setState] = useState<Loaded<T> & { key?: string }>({});
  useRepeat([key, everyMs, useValue(changes)], async (signal) => {
    const startMs = performance.now();
    try {
      const value = await load(signal);
      if (!signal.aborted) setState({ key, value });
      return everyMs && Math.max(everyMs, (performance.now() - startMs) * REST_FACTOR);
    } catch (thrown) {
      if (signal.aborted) return 0;
      const error = errorOf(thrown);
      setState((last) => ({ key, error, value: error.retryable && last.key === key ? last.value : undefined }));
      // Each refusal goes to the audit trail, so a refused call is not repeated.
      if (error.reason === 'PERMISSION_DENIED' || error.reason === 'UNAUTHENTICATED') return 0;
      return error.retryable ? REFRESH_MS : everyMs;
    }
  });
  return state.key === key ? state : {};
}

/** Runs a step at once, and again after each pause that it returns, until that is zero. A hidden tab waits. */
export function useRepeat(keys: unknown[], step: (signal: AbortSignal) => Promise<number>): void {
  useEffect(() => {
    const stop = new AbortController();
    const { signal } = stop;
    void (async () => {
      for (let pauseMs; !signal.aborted && (pauseMs = await step(signal)) > 0;) {
        await new Promise((resolve) => setTimeout(resolve, pauseMs));
        if (!document.hidden) continue;
        await new Promise((resolve) => document.addEventListener('visibilitychange', resolve, { once: true, signal }));
      }
    })();
    return () => stop.abort();
  }, keys);
}

export interface Action {
  readonly busy: boolean;
  readonly error?: WaybillError;
  readonly run: (work: () => Promise<unknown>) => void;
}

/** Runs what the operator asked for, one thing at a time, and keeps its failure to show. */
export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, 'run'>>({ busy: false });
  const run = (work: () => Promise<unknown>): void => {
    if (state.busy) return;
    setState({ busy: true });
    work().then(
      () => setState({ busy: false }),
      (thrown) => setState({ busy: false, error: errorOf(thrown) }),
    );
  };
  return { ...state, run };
}
