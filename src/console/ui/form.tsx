import type { ComponentChildren, VNode } from 'preact';
import { useId } from 'preact/hooks';
import type { Draft } from '../drafts.js';
import { useFocus } from '../focus.js';
import { narrow, useRoute } from '../route.js';

interface FormProps {
  class?: string;
  /** Gets the values of the named inputs. */
  onSubmit: (values: Record<string, string>) => void;
  children: ComponentChildren;
}

export function Form({ class: className = 'stack', onSubmit, children }: FormProps): VNode {
  return (
    <form
      class={className}
      onSubmit={(event) => {
        event.preventDefault();
        onSubmit(Object.fromEntries(new FormData(event.currentTarget)) as Record<string, string>);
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
      onInput={(event) => narrow({ q: event.currentTarget.value })}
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
  options: Options<string>;
}

export function Choice({ name, label, options }: ChoiceProps): VNode {
  const value = useRoute().query[name] ?? '';
  return <Select label={label} value={value} options={options} onChange={(chosen) => narrow({ [name]: chosen })} />;
}

interface InputProps<Value> {
  label: string;
  value: Value;
  onChange: (value: Value) => void;
}

/** Ties an input to one member of a draft. */
export function bind<T, Key extends keyof T>(draft: Draft<T>, key: Key): Omit<InputProps<T[Key]>, 'label'> {
  return { value: draft.value[key], onChange: (value) => draft.edit({ [key]: value } as unknown as Partial<T>) };
}

export function TextField(
  props: InputProps<string> & { hint?: string; required?: boolean; autofocus?: boolean; choices?: readonly string[] },
): VNode {
  const { label, value, onChange, hint, required, autofocus, choices } = props;
  const focus = useFocus<HTMLInputElement>();
  const list = useId();
  return (
    <Field label={label}>
      <input
        ref={autofocus ? focus : undefined}
        value={value}
        placeholder={hint}
        required={required}
        list={choices && list}
        autocapitalize="none"
        autocomplete="off"
        spellcheck={false}
        onInput={(event) => onChange(event.currentTarget.value)}
      />
      {choices && (
        <datalist id={list}>
          {choices.map((choice) => (
            <option value={choice} />
          ))}
        </datalist>
      )}
    </Field>
  );
}

type Options<Value> = readonly (readonly [value: Value, text: string])[];

export const optionsOf = (named: readonly { name: string }[]): Options<string> => named.map(({ name }) => [name, name]);

export function Select<Value extends string | number>(props: InputProps<Value> & { options: Options<Value> }): VNode {
  const { label, value, onChange, options } = props;
  return (
    <select
      aria-label={label}
      value={String(value)}
      onChange={(event) => onChange(options[event.currentTarget.selectedIndex][0])}
    >
      {options.map(([option, text]) => (
        <option value={String(option)}>{text}</option>
      ))}
    </select>
  );
}

export function SelectField<Value extends string | number>(
  props: InputProps<Value> & { options: Options<Value> },
): VNode {
  return (
    <Field label={props.label}>
      <Select {...props} />
    </Field>
  );
}

export function Tick({ label, value, onChange }: InputProps<boolean>): VNode {
  return (
    <label class="tick-box">
      <input type="checkbox" checked={value} onChange={(event) => onChange(event.currentTarget.checked)} /> {label}
    </label>
  );
}

export function Resumed({ draft }: { draft: Pick<Draft<never>, 'resumed' | 'discard'> }): VNode | null {
  if (!draft.resumed) return null;
  return (
    <p class="notice info resumed">
      This is what you typed earlier.
      <button type="button" onClick={draft.discard}>
        Discard it
      </button>
    </p>
  );
}
