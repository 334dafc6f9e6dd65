import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import { type Action, useAction, type Work } from '../action.js';
import { Observable, useValue } from '../observable.js';
import { go, shownBroker, useRoute } from '../route.js';
import { toasts } from '../toasts.js';
import { useMayChange } from '../viewer.js';
import { ActionButton, Outcome } from './action-parts.js';
import { Form } from './form.js';
import { Outdated } from './states.js';

const shown = new Observable<VNode | undefined>(undefined);

export function showDialog(dialog: VNode): void {
  shown.value = dialog;
}

export function closeDialog(): void {
  shown.value = undefined;
}

/** The place of the one dialog, and of the toasts. */
export function Dialogs(): VNode {
  const { page, name } = useRoute();
  // A question about one thing must not stay open over another.
  useLayoutEffect(() => closeDialog, [page, name]);
  return (
    <>
      {useValue(shown)}
      <div class="toasts" role="status">
        {useValue(toasts).map(({ text, lasting, hide }) => (
          <p key={text} class="toast">
            {text} {lasting && <button onClick={hide}>Dismiss</button>}
          </p>
        ))}
      </div>
    </>
  );
}

interface DialogProps {
  title: string;
  wide?: boolean;
  /** What its buttons run. A dialog that has one names the Broker. */
  action?: Action;
  buttons?: ComponentChildren;
  onSubmit?: () => void;
  children: ComponentChildren;
}

export function Dialog({ title, wide, action, buttons, onSubmit, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    element.current?.showModal();
    return () => void setTimeout(() => shown.value ?? opener?.focus());
  }, []);
  const cancellable = action && !action.running && !action.unknown;
  return (
    <dialog ref={element} class={wide ? 'wide' : ''} aria-label={title} onClose={closeDialog}>
      <Form onSubmit={() => onSubmit?.()}>
        <header>
          <h2>{title}</h2>
          {action && (
            <p class="muted">
              On the Broker <strong>{shownBroker()}</strong>
            </p>
          )}
        </header>
        {action && <Outdated />}
        {children}
        <footer>
          <span role="status">{action?.running && 'Running. Closing this does not stop it.'}</span>
          <button type="button" onClick={closeDialog}>
            {cancellable ? 'Cancel' : 'Close'}
          </button>
          {buttons}
        </footer>
      </Form>
    </dialog>
  );
}

interface ConfirmProps {
  title: string;
  /** The text of the button. */
  verb: string;
  wide?: boolean;
  disabled?: boolean;
  /** Nothing is lost by it. */
  harmless?: boolean;
  act: Work;
  /** For a dialog with inputs, which its caller knows. */
  action?: Action;
  /** What trying again would do after a lost reply. */
  onRetry?: string;
  /** The address to go to afterwards. */
  next?: string;
  children: ComponentChildren;
}

/** A dialog that makes one change. If it has no inputs, the focus starts on Cancel. */
export function Confirm(props: ConfirmProps): VNode {
  const { title, verb, wide, disabled, harmless, act, onRetry, next, children } = props;
  const ownAction = useAction();
  const action = props.action ?? ownAction;
  const onDone = (): void => {
    closeDialog();
    if (next) go(next);
  };
  const button = (
    <ActionButton action={action} class={harmless ? 'primary' : 'danger'} disabled={disabled}>
      {verb}
    </ActionButton>
  );
  const submit = (): void => void (disabled || action.run(title, act, onDone));
  return (
    <Dialog title={title} wide={wide} action={action} buttons={button} onSubmit={submit}>
      {children}
      <Outcome of={action} onRetry={onRetry} />
    </Dialog>
  );
}

/** Opens a dialog that changes something. Only an administrator sees it. */
export function DialogButton(props: { label: string; class?: string; dialog: VNode }): VNode | null {
  if (!useMayChange()) return null;
  return (
    <button type="button" class={props.class} onClick={() => showDialog(props.dialog)}>
      {props.label}
    </button>
  );
}

/** A button that asks first. The question follows the page behind it, so that it stays true while it is open. */
export function ConfirmButton({ label, ...confirm }: ConfirmProps & { label: string }): VNode {
  const question = useMemo(() => new Observable(confirm), [confirm.title]);
  useLayoutEffect(() => void (question.value = confirm));
  return <DialogButton label={label} dialog={<LiveConfirm question={question} />} />;
}

function LiveConfirm({ question }: { question: Observable<ConfirmProps> }): VNode {
  return <Confirm {...useValue(question)} />;
}
