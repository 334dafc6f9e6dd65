import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { amend, useRoute } from '../route.js';

interface FormProps {
  class?: string;
  /** Gets the values of the named inputs. */
  onSubmit: (values: Record<string, string>, form: HTMLFormElement) => void;
  children: ComponentChildren;
}

export function Form({ class: className = 'stack', onSubmit, children }: FormProps): VNode {
  return (
    <form
      class={className}
      onSubmit={(event) => {
        event.preventDefault();
        const form = event.currentTarget;
        onSubmit(Object.fromEntries(new FormData(form, event.submitter)) as Record<string, string>, form);
      }}
    >
      {children}
    </form>
  );
}

export function Field({ label, children }: { label: string; children: ComponentChildren }): VNode {
  return (
    <label class="field">
      <span>{label}</span>
      {children}
    </label>
  );
}

/** A search box whose text is `q` in the address. */
export function Search({ label }: { label: string }): VNode {
  const { q = '' } = useRoute().query;
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={q}
      onInput={(event) => amend({ q: event.currentTarget.value })}
    />
  );
}

export function useSearch(): (...texts: string[]) => boolean {
  const wanted = (useRoute().query.q ?? '').trim().toLowerCase();
  return (...texts) => wanted === '' || texts.some((text) => text.toLowerCase().includes(wanted));
}

interface ChoiceProps {
  /** Its key in the address. */
  name: string;
  label: string;
  options: readonly (readonly [value: string, text: string])[];
}

export function Choice({ name, label, options }: ChoiceProps): VNode {
  const value = useRoute().query[name] ?? '';
  return (
    <select aria-label={label} value={value} onChange={(event) => amend({ [name]: event.currentTarget.value })}>
      {options.map(([option, text]) => (
        <option value={option}>{text}</option>
      ))}
    </select>
  );
}

interface EditorProps {
  label: string;
  text: string;
  rows?: number;
  onChange: (text: string) => void;
}

export function Editor({ label, text, rows = 14, onChange }: EditorProps): VNode {
  const element = useRef<HTMLTextAreaElement>(null);
  // Or it would open scrolled to its end.
  useLayoutEffect(() => element.current?.setSelectionRange(0, 0), []);
  return (
    <Field label={label}>
      <textarea
        ref={element}
        rows={rows}
        spellcheck={false}
        autocapitalize="none"
        value={text}
        onInput={(event) => onChange(event.currentTarget.value)}
      />
    </Field>
  );
}
