import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { editableJson } from '../../base/editable-json.js';
import { api, listAll } from '../api.js';
import { type Loaded, useLoad } from '../loading.js';
import { Editor, Field } from '../ui/form.js';
import { Empty, Wait } from '../ui/states.js';
import { blankOf } from './content.js';

/** A new event that the operator is writing. */
export interface Draft {
  readonly types: Loaded<EventType[]>;
  readonly type: string;
  readonly text: string;
  readonly setType: (type: string) => void;
  readonly setText: (text: string) => void;
}

export function useEventTypes(everyMs = 0): Loaded<EventType[]> {
  const load = (signal: AbortSignal): Promise<EventType[]> =>
    listAll(
      (paging) => api.types.listEventTypes(paging, { signal }),
      (page) => page.eventTypes,
    );
  return useLoad(load, [], everyMs);
}

export function useDraft(firstType?: string): Draft {
  const all = useEventTypes();
  const types = { ...all, value: all.value?.filter(({ systemDefined }) => !systemDefined) };
  const [wanted, setType] = useState(firstType);
  const [texts, setTexts] = useState<ReadonlyMap<string, string>>(new Map());
  const { name: type = '', fields = [] } = types.value?.find(({ name }) => name === wanted) ?? types.value?.[0] ?? {};
  const blank = useMemo(() => editableJson(blankOf(fields)), [type]);
  const setText = (text: string): void => setTexts(new Map(texts).set(type, text));
  return { types, type, text: texts.get(type) ?? blank, setType, setText };
}

export function DraftFields({ draft }: { draft: Draft }): VNode {
  return (
    <Wait for={draft.types}>
      {(types) =>
        types.length === 0 ? (
          <Empty title="This Broker has no event types yet" />
        ) : (
          <>
            <Field label="Event type">
              <select value={draft.type} onChange={(event) => draft.setType(event.currentTarget.value)}>
                {types.map(({ name }) => (
                  <option value={name}>{name}</option>
                ))}
              </select>
            </Field>
            <Editor label="Fields, as JSON" text={draft.text} onChange={draft.setText} />
          </>
        )
      }
    </Wait>
  );
}
