import type { ComponentChildren, VNode } from 'preact';
import type { WaybillError } from '../../base/errors.js';
import { adviceFor } from '../advice.js';
import { momentOfMs } from '../format.js';
import { type Loaded, outdated } from '../loading.js';
import { useValue } from '../observable.js';

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Failure({ error }: { error?: WaybillError }): VNode | null {
  if (!error) return null;
  const { text, next } = adviceFor(error);
  return (
    <p class="notice bad failure" role="alert">
      {text} {next && <a href={next[1]}>{next[0]}</a>}
    </p>
  );
}

interface WaitProps<T> {
  for: Loaded<T>;
  /** What is going on, if there is more to say than that it loads. */
  doing?: string;
  children: (value: NonNullable<T>) => ComponentChildren;
}

/** Shows what was loaded, or else that it is on its way, or why it is not. */
export function Wait<T>({ for: { value, error }, doing = 'Loading…', children }: WaitProps<T>): VNode {
  if (value !== undefined && value !== null) return <>{children(value)}</>;
  if (error) return <Failure error={error} />;
  return (
    <div class="empty loading" role="status">
      {doing}
    </div>
  );
}

/** Says so if anything on the screen is out of date. */
export function Outdated(): VNode | null {
  const reports = useValue(outdated);
  if (reports.length === 0) return null;
  const { error } = reports.find((report) => report.error.retryable) ?? reports[0];
  return (
    <p class={`notice outdated ${error.retryable ? 'bad' : 'warn'}`} role="alert">
      <strong>{error.retryable ? 'Disconnected.' : 'Out of date.'}</strong> {error.message} What you see is as of{' '}
      {momentOfMs(Math.min(...reports.map(({ readMs }) => readMs)))}. Trying again…
    </p>
  );
}
