import type { ComponentChildren, VNode } from 'preact';
import type { WaybillError } from '../../base/errors.js';
import type { Loaded } from '../loading.js';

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
  return (
    <p class="notice bad failure" role="alert">
      {error.message}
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
