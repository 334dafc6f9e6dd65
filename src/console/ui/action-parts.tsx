import type { ComponentChildren, VNode } from 'preact';
import type { Action } from '../action.js';
import { Failure } from './states.js';

interface ActionButtonProps {
  action: Action;
  class?: string;
  disabled?: boolean;
  /** Without it, the button submits its form. */
  onPress?: () => void;
  children: ComponentChildren;
}

/** Starts an action once, however it is pressed. It is never truly disabled, since it would then lose the focus. */
export function ActionButton({ action, disabled, onPress, class: look, children }: ActionButtonProps): VNode {
  const inert = action.running || disabled === true;
  return (
    <button
      type={onPress ? 'button' : 'submit'}
      class={look}
      aria-disabled={inert}
      aria-busy={action.running}
      onKeyDown={(event) => event.repeat && event.key === 'Enter' && event.preventDefault()}
      // A quick server has answered before the second half of a double click.
      onClick={(event) => (inert || event.detail > 1 ? event.preventDefault() : onPress?.())}
    >
      {children}
    </button>
  );
}

/** How an action ended, if it did not succeed. `onRetry` says what trying again would do. */
export function Outcome({ of: { error, unknown, running }, onRetry }: { of: Action; onRetry?: string }): VNode {
  return (
    <>
      {unknown && !running && (
        <p class="notice warn" role="alert">
          <strong>It may have taken effect.</strong> The request was sent, but no answer came. {onRetry}
        </p>
      )}
      {!(unknown && error?.reason === 'UNREACHABLE') && <Failure error={error} />}
    </>
  );
}
