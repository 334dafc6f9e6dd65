import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import { reloadAll, useAction } from '../loading.js';
import { Observable, useValue } from '../observable.js';
import { useRoute } from '../route.js';
import { Failure } from './states.js';

const TOAST_MS = 6000;

const shown = new Observable<VNode | undefined>(undefined);
const toast = new Observable<{ text: string } | undefined>(undefined);

export function showDialog(dialog: VNode): void {
  shown.value = dialog;
}

function closeDialog(): void {
  shown.value = undefined;
}

/** Ends a change: closes its dialog, says what was done, and shows the new state. */
export function finish(text: string): void {
  closeDialog();
  toast.value = { text };
  reloadAll();
}

/** The place of the one dialog and the one toast. */
export function Dialogs(): VNode {
  const { page, name } = useRoute();
  const told = useValue(toast);
  // A question about one thing must not stay open over another.
  useLayoutEffect(() => closeDialog, [page, name]);
  useEffect(() => {
    const timer = setTimeout(() => (toast.value = undefined), TOAST_MS);
    return () => clearTimeout(timer);
  }, [told]);
  return (
    <>
      {useValue(shown)}
      <div role="status">{told && <p class="toast">{told.text}</p>}</div>
    </>
  );
}

interface DialogProps {
  title: string;
  wide?: boolean;
  buttons?: ComponentChildren;
  children: ComponentChildren;
}

export function Dialog({ title, wide, buttons, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    element.current?.showModal();
    return () => void setTimeout(() => opener?.focus());
  }, []);
  return (
    <dialog ref={element} class={wide ? 'wide' : ''} aria-label={title} onClose={closeDialog}>
      <h2>{title}</h2>
      <div class="stack">{children}</div>
      <footer>
        <button onClick={closeDialog}>{buttons ? 'Cancel' : 'Close'}</button>
        {buttons}
      </footer>
    </dialog>
  );
}

interface ConfirmProps {
  title: string;
  /** The text of the button. */
  verb: string;
  disabled?: boolean;
  /** Nothing is lost by it. */
  harmless?: boolean;
  /** Returns what was done, in words. */
  act: () => Promise<string>;
  children: ComponentChildren;
}

/** Asks before a step that cannot be undone. The focus starts on Cancel. */
export function Confirm({ title, verb, disabled, harmless, act, children }: ConfirmProps): VNode {
  const { run, busy, error } = useAction();
  const button = (
    <button
      class={harmless ? 'primary' : 'danger'}
      disabled={busy || disabled}
      onClick={() => run(async () => finish(await act()))}
    >
      {verb}
    </button>
  );
  return (
    <Dialog title={title} buttons={button}>
      {children}
      <Failure error={error} />
    </Dialog>
  );
}

/** A button that asks first. The question follows the page behind it, so that its counts stay true while it is open. */
export function ConfirmButton({ label, children, ...confirm }: ConfirmProps & { label: string }): VNode {
  const question = useMemo(() => new Observable(children), [confirm.title]);
  useLayoutEffect(() => void (question.value = children));
  const dialog = (
    <Confirm {...confirm}>
      <Live content={question} />
    </Confirm>
  );
  return <button onClick={() => showDialog(dialog)}>{label}</button>;
}

function Live({ content }: { content: Observable<ComponentChildren> }): VNode {
  return <>{useValue(content)}</>;
}
