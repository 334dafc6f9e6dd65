import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { editableJson } from '../../base/editable-json.js';
import type { WaybillError } from '../../base/errors.js';
import { useEventTypes } from '../catalog.js';
import { type Draft, useDraft } from '../drafts.js';
import { Editor } from '../editor/editor.js';
import { eventJson } from '../editor/json.js';
import type { Loaded } from '../loading.js';
import { link } from '../route.js';
import { optionsOf, Resumed, SelectField } from '../ui/form.js';
import { Empty, Wait } from '../ui/states.js';
import { blankOf } from './content.js';

/** An event that the operator is writing. */
export interface NewEvent {
  readonly types: Loaded<EventType[]>;
  readonly type: EventType | undefined;
  readonly text: string;
  /** The chosen type, and a text for each that was chosen before. */
  readonly draft: Draft<{ type: string; texts: Record<string, string> }>;
}

export function useNewEvent(draftName: string, firstType = ''): NewEvent {
  const types = useEventTypes();
  const draft = useDraft<NewEvent['draft']['value']>(draftName, { type: firstType, texts: {} });
  const type = types.value?.find(({ name }) => name === draft.value.type) ?? types.value?.at(0);
  const blank = useMemo(() => editableJson(blankOf(type?.fields ?? [])), [type?.name, type?.revision]);
  const { texts } = draft.value;
  return { types, type, text: type && Object.hasOwn(texts, type.name) ? texts[type.name] : blank, draft };
}

export function NewEventFields(props: { event: NewEvent; error?: WaybillError; autofocus?: boolean }): VNode {
  const { event, error, autofocus } = props;
  const { types, type, text, draft } = event;
  const language = useMemo(() => eventJson(type?.fields ?? []), [type?.revision]);
  const fields = (all: EventType[], { name }: EventType): VNode => (
    <>
      <Resumed draft={draft} />
      <SelectField
        label="Event type"
        value={name}
        options={optionsOf(all)}
        onChange={(chosen) => draft.edit({ type: chosen })}
      />
      <Editor
        autofocus={autofocus}
        label="Fields, as JSON"
        language={language}
        text={text}
        error={error}
        onChange={(typed) => draft.edit({ type: name, texts: { ...draft.value.texts, [name]: typed } })}
      />
    </>
  );
  return (
    <Wait for={types}>
      {(all) =>
        type ? (
          fields(all, type)
        ) : (
          <Empty title="This Broker has no event types yet">
            <a href={link('types')}>Create one</a> first.
          </Empty>
        )
      }
    </Wait>
  );
}
