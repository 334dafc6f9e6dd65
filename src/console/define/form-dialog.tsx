import type { ComponentChildren, VNode } from 'preact';
import type { Action, Work } from '../action.js';
import type { Draft } from '../drafts.js';
import { Confirm } from '../ui/dialog.js';
import { Resumed } from '../ui/form.js';

interface FormDialogProps {
  title: string;
  verb?: string;
  draft: Pick<Draft<never>, 'resumed' | 'discard'>;
  action: Action;
  act: Work;
  disabled?: boolean;
  next?: string;
  children: ComponentChildren;
}

/** A form that adds something, and is refused if that exists. What was typed is kept until it succeeds. */
export function FormDialog({ draft, act, verb = 'Create', children, ...confirm }: FormDialogProps): VNode {
  const create: Work = async (attempt) => {
    const done = await act(attempt);
    draft.discard();
    return done;
  };
  return (
    <Confirm {...confirm} wide harmless verb={verb} act={create} onRetry="Trying again makes no copy.">
      <Resumed draft={draft} />
      {children}
    </Confirm>
  );
}
