import type { VNode } from 'preact';
import type { WaybillError } from '../base/errors.js';
import { useEventTypes } from './catalog.js';
import { type Draft, useDraft } from './drafts.js';
import { FilterInput } from './editor/filter-input.js';
import { reloadAll } from './loading.js';
import { go, linkHere, type Route, useRoute } from './route.js';
import { bind, Select } from './ui/form.js';

export type Filters = { type: string; filter: string; eachType: boolean }[];

interface TypeAndFilter {
  type: string;
  filter: string;
}

/** The conditions of a search. Those in the address are in force, and the draft has what is typed but not yet applied. */
export interface FilterForm<Values> {
  readonly draft: Draft<Values>;
  /** Whether the inputs differ from what the rows were found by. Nothing may be done to those rows meanwhile. */
  readonly unapplied: boolean;
  /** Searches, also if the conditions are the same. */
  readonly apply: () => void;
  readonly clear: () => void;
}

export function useFilterForm<Values extends Record<keyof Values, string>>(
  name: string,
  blank: Values,
): FilterForm<Values> {
  const { query } = useRoute();
  const applied = Object.fromEntries(Object.keys(blank).map((key) => [key, query[key] ?? ''])) as Values;
  const draft = useDraft(`${name} ${JSON.stringify(applied)}`, applied);
  const unapplied = JSON.stringify(draft.value) !== JSON.stringify(applied);
  const searchBy = (values: Values): void => {
    draft.discard();
    if (JSON.stringify(values) === JSON.stringify(applied)) reloadAll();
    else go(linkHere({ ...values, from: undefined }));
  };
  return { draft, unapplied, apply: () => searchBy(draft.value), clear: () => searchBy(blank) };
}

/** A filter without a type is put to the fields of each. */
export function filtersOf({ type, filter = '' }: Route['query']): Filters {
  return type || filter ? [{ type: type || '*', filter, eachType: true }] : [];
}

/** A search by filters, in words. */
export function FilterText({ filters: [{ type, filter }] }: { filters: readonly TypeAndFilter[] }): VNode {
  return (
    <>
      {type === '*' ? (
        'Events of any type'
      ) : (
        <>
          Events of the type <strong>{type}</strong>
        </>
      )}
      {filter && (
        <>
          {' '}
          where <code>{filter}</code>
        </>
      )}
    </>
  );
}

export function FilterFields<Values extends TypeAndFilter>(props: {
  form: FilterForm<Values>;
  error?: WaybillError;
}): VNode {
  const draft = props.form.draft as unknown as Draft<TypeAndFilter>;
  const { type, filter } = draft.value;
  const known = useEventTypes().value ?? [];
  const names = new Set(['', ...known.map(({ name }) => name), type]);
  return (
    <>
      <Select
        label="Event type"
        options={[...names].map((name) => [name, name || 'Any type'])}
        {...bind(draft, 'type')}
      />
      <FilterInput
        text={filter}
        types={known.filter(({ name }) => !type || name === type)}
        error={props.form.unapplied ? undefined : props.error}
        onChange={bind(draft, 'filter').onChange}
      />
    </>
  );
}
