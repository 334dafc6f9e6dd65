import { useEffect, useRef, useState } from 'preact/hooks';
import { WaybillError } from '../base/errors.js';
import { errorOf } from './api.js';
import { Observable, useValue } from './observable.js';

export const REFRESH_MS = 2000;
export const SLOW_REFRESH_MS = 5000;
/** For what must not change under the operator, or costs too much to repeat unasked. */
export const ONCE = 0;
/** After a slow load, the pause is this many times as long as the load took, so that a console never keeps a server busy. */
const REST_FACTOR = 5;
/** What is on show counts as out of date once its successor has been awaited this long. */
const OVERDUE_MS = 4000;
/** A load that repeats is given up after this long, and tried again. */
const PATIENCE_MS = 30_000;
const TYPING_PAUSE_MS = 400;

const OVERDUE = new WaybillError('TIMED_OUT', 'The server is slow to answer.');

export interface Loaded<T> {
  /** The last answer. It is kept while the server cannot be reached, and dropped when the server refuses. */
  readonly value?: T;
  /** When `value` was read. */
  readonly readMs?: number;
  /** Why there is no `value`, or why it is out of date. */
  readonly error?: WaybillError;
}

/** All that is on the screen and out of date. `Outdated` tells the operator, so no page can forget to. */
export const outdated = new Observable<readonly Required<Omit<Loaded<never>, 'value'>>[]>([]);

const changes = new Observable(0);

/** Repeats at once every load that repeats at all, also one that was refused. */
export function reloadAll(): void {
  changes.value++;
}

/** Counts the calls of `reloadAll`. As a key, it has a load that runs `ONCE` start afresh after each change. */
export function useChanges(): number {
  return useValue(changes);
}

/** The one way to read from the server: when `keys` change, and again every `everyMs` while the tab can be seen. */
export function useLoad<T>(
  load: (signal: AbortSignal) => Promise<T>,
  keys: readonly (string | number | bigint | boolean | undefined)[],
  everyMs = REFRESH_MS,
): Loaded<T> {
  const key = JSON.stringify(keys.map(String));
  const [state, setState] = useState<Loaded<T> & { key?: string }>({});
  const keepWith = (error: WaybillError): void =>
    setState((last) => (last.key === key ? { ...last, error } : { key, error }));
  const markOverdue = (): void => setState((last) => (last.readMs && !last.error ? { ...last, error: OVERDUE } : last));
  const changeCount = useChanges();
  const wasAllowed = useRef(false);

  useRepeat([key, everyMs, everyMs && changeCount], async (signal) => {
    const startMs = performance.now();
    const overdue = everyMs && setTimeout(() => signal.aborted || markOverdue(), OVERDUE_MS);
    try {
      const value = await load(everyMs ? AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]) : signal);
      wasAllowed.current = true;
      if (!signal.aborted) setState({ key, value, readMs: Date.now() });
      return everyMs && Math.max(everyMs, (performance.now() - startMs) * REST_FACTOR);
    } catch (thrown) {
      if (signal.aborted) return 0;
      const error = errorOf(thrown);
      if (error.retryable) keepWith(error);
      else setState({ key, error });
      if (error.status !== 'PERMISSION_DENIED' && error.status !== 'UNAUTHENTICATED') {
        return error.retryable ? REFRESH_MS : everyMs;
      }
      // Each refusal goes to the audit trail, so a refused call waits until `App` sees the operator's rights change. It
      // gets one more try if it was allowed before, since a right may be taken and given back between two of App's looks.
      const again = wasAllowed.current && everyMs > 0;
      wasAllowed.current = false;
      return again ? SLOW_REFRESH_MS + REFRESH_MS : 0;
    } finally {
      clearTimeout(overdue);
    }
  });

  const loaded = state.key === key ? state : {};
  useReport(loaded);
  return loaded;
}

/** Starts a load whose keys are being typed. The next letter cancels it before it has asked the server. */
export function afterTyping(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, TYPING_PAUSE_MS));
}

function useReport({ readMs, error }: Loaded<unknown>): void {
  useEffect(() => {
    if (readMs === undefined || !error) return undefined;
    const report = { readMs, error };
    outdated.value = [...outdated.value, report];
    return () => void (outdated.value = outdated.value.filter((other) => other !== report));
  }, [readMs, error?.message]);
}

/** Runs a step at once, and again after each pause that it returns, until that is zero. A hidden tab waits. */
function useRepeat(keys: unknown[], step: (signal: AbortSignal) => Promise<number>): void {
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
