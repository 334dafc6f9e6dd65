import { create } from '@bufbuild/protobuf';
import type { VNode } from 'preact';
import { type Field, FieldSchema, FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { useAction, type Work } from '../action.js';
import { api } from '../api.js';
import { useDraft } from '../drafts.js';
import { Editor } from '../editor/editor.js';
import { ANY_JSON } from '../editor/json.js';
import { counted } from '../format.js';
import { link } from '../route.js';
import { parseSpan } from '../times.js';
import { ActionButton } from '../ui/action-parts.js';
import { bind, Select, TextField, Tick } from '../ui/form.js';
import { Failure } from '../ui/states.js';
import { FormDialog } from './form-dialog.js';

const { STRING, INT, LONG, DOUBLE, BOOLEAN, DATE } = FieldType;
const USUAL_TYPES = [STRING, INT, LONG, DOUBLE, BOOLEAN, DATE, FieldType.JSON];

const newField = (): Field => create(FieldSchema, { type: STRING });
const BLANK = {
  name: '',
  description: '',
  samples: '',
  notes: [] as string[],
  fields: [newField()],
  timeToLive: '',
  history: '',
};

export function TypeForm(): VNode {
  const draft = useDraft('new type', BLANK);
  const { description, samples, notes, fields, timeToLive, history } = draft.value;
  const name = draft.value.name.trim();
  const action = useAction(draft.value);
  const inference = useAction(samples);
  const infer: Work = async ({ call }) => {
    const reply = await api.types.inferEventType({ name: 'Sample', samples: asOneValue(samples) }, call);
    draft.edit({ fields: reply.eventType!.fields.map(unnumbered), notes: reply.notes });
  };
  const act: Work = async ({ call }) => {
    const maxAge = parseSpan('Keep history for', history);
    const settings = { description, timeToLive: parseSpan('Time to live', timeToLive), history: maxAge && { maxAge } };
    // A row that was left blank is no field.
    const eventType = { name, ...settings, fields: fields.filter((field) => field.name !== '') };
    await api.types.setEventTypes({ eventTypes: [eventType], mustCreate: true }, call);
    return `${name} was created.`;
  };
  return (
    <FormDialog title="New event type" draft={draft} action={action} act={act} next={link('types', name)}>
      <div class="pairs">
        <TextField label="Name" hint="Shop::Order" required {...bind(draft, 'name')} />
        <TextField label="Description" {...bind(draft, 'description')} />
        <TextField label="Time to live" hint="For ever, or such as 7 d" {...bind(draft, 'timeToLive')} />
        <TextField label="Keep history for" hint="Not at all, or such as 24 h" {...bind(draft, 'history')} />
      </div>
      <details open={samples !== '' || undefined}>
        <summary>Take the fields from JSON</summary>
        <div class="stack">
          <Editor
            label="One event or several, as JSON"
            language={ANY_JSON}
            text={samples}
            onChange={bind(draft, 'samples').onChange}
          />
          <Failure error={inference.error} />
          <div class="row">
            <ActionButton action={inference} disabled={samples.trim() === ''} onPress={() => inference.ask(infer)}>
              Fill in the fields
            </ActionButton>
          </div>
        </div>
      </details>
      {notes.map((note) => (
        <p class="notice info">{note}</p>
      ))}
      <FieldRows {...bind(draft, 'fields')} />
    </FormDialog>
  );
}

function FieldRows({ value: fields, onChange }: { value: Field[]; onChange: (fields: Field[]) => void }): VNode {
  const row = (field: Field, index: number): VNode => {
    const { name, type, dimensions, fields: members } = field;
    const edit = (changes: Partial<Field>): void => onChange(fields.with(index, { ...field, ...changes }));
    const nameOf = (each: FieldType): string =>
      FieldType[each].toLowerCase() +
      (each === type && members.length > 0 ? ` of ${counted(members.length, 'field')}` : '');
    return (
      <div class="row grow">
        <input
          aria-label={`Name of field ${index + 1}`}
          placeholder="Name"
          value={name}
          onInput={(event) => edit({ name: event.currentTarget.value })}
          onChange={(event) => edit({ name: event.currentTarget.value.trim() })}
        />
        <Select
          label={`Type of field ${index + 1}`}
          value={type}
          options={[...new Set([...USUAL_TYPES, type])].map((each) => [each, nameOf(each)])}
          onChange={(chosen) => edit({ type: chosen, fields: [], mapValue: undefined })}
        />
        <Tick label="List" value={dimensions > 0} onChange={(list) => edit({ dimensions: Number(list) })} />
        <button
          type="button"
          aria-label={`Remove field ${index + 1}`}
          onClick={() => onChange(fields.toSpliced(index, 1))}
        >
          ×
        </button>
      </div>
    );
  };
  return (
    <fieldset class="stack">
      <legend>Fields</legend>
      {fields.map(row)}
      <div class="row">
        <button type="button" onClick={() => onChange([...fields, newField()])}>
          Add a field
        </button>
      </div>
    </fieldset>
  );
}

/** The Broker numbers them, in the order that the operator leaves them in. */
const unnumbered = (field: Field): Field => ({ ...field, number: 0 });

/** Samples that stand one to a line, as in a log, become an array. */
function asOneValue(text: string): string {
  const lines = text.trim().split(/\s*\n\s*/);
  return lines.length > 1 && lines.every((line) => /^\{.*\}$/.test(line)) ? `[${lines.join(',')}]` : text.trim();
}
