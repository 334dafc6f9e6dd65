import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { LifeCycle } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { useAction, type Work } from '../action.js';
import { api } from '../api.js';
import { useEventTypes } from '../catalog.js';
import { type Draft, useDraft } from '../drafts.js';
import { counted } from '../format.js';
import { link } from '../route.js';
import { parseSpan } from '../times.js';
import { bind, SelectField, TextField, Tick } from '../ui/form.js';
import { Wait } from '../ui/states.js';
import { FormDialog } from './form-dialog.js';

const TYPES_SHOWN = 8;

const LIFE_CYCLES = [
  [LifeCycle.EXPLICIT_DESTROY, 'Until destroyed'],
  [LifeCycle.DESTROY_ON_DISCONNECT, 'While connected'],
] as const;

const BLANK = {
  name: '',
  lifeCycle: LifeCycle.EXPLICIT_DESTROY as LifeCycle,
  canPublish: [] as string[],
  canSubscribe: [] as string[],
  backoff: '1 s',
  ackDeadline: '1 min',
  maxDeliveries: '',
  deadLetterClient: '',
  priorities: false,
};

export function GroupForm(): VNode {
  const draft = useDraft('new group', BLANK);
  const { lifeCycle, canPublish, canSubscribe, backoff, ackDeadline, maxDeliveries, deadLetterClient, priorities } =
    draft.value;
  const name = draft.value.name.trim();
  const action = useAction(draft.value);
  const act: Work = async ({ call }) => {
    if (!/^\d{0,9}$/.test(maxDeliveries.trim())) {
      throw new WaybillError('INVALID_ARGUMENT', `Most deliveries: ${quote(maxDeliveries)} is not a whole number.`);
    }
    const retry = {
      backoff: parseSpan('Back-off', backoff),
      ackDeadline: parseSpan('Deadline', ackDeadline),
      maxDeliveries: Number(maxDeliveries),
    };
    const queues = { retry, deadLetterClient: deadLetterClient.trim(), priorities: priorities || undefined };
    await api.groups.createClientGroup({ clientGroup: { name, lifeCycle, canPublish, canSubscribe, ...queues } }, call);
    return `${name} was created.`;
  };
  return (
    <FormDialog title="New client group" draft={draft} action={action} act={act} next={link('groups', name)}>
      <div class="pairs">
        <TextField label="Name" hint="shops" required {...bind(draft, 'name')} />
        <SelectField label="Its clients last" options={LIFE_CYCLES} {...bind(draft, 'lifeCycle')} />
      </div>
      <Permissions draft={draft} />
      <div class="pairs">
        <TextField label="Back-off after a failure" hint="None" {...bind(draft, 'backoff')} />
        <TextField label="Deadline to acknowledge" hint="None" {...bind(draft, 'ackDeadline')} />
        <TextField label="Most deliveries" hint="No limit" {...bind(draft, 'maxDeliveries')} />
        <TextField
          label="Dead-letter client"
          hint="None"
          required={maxDeliveries !== ''}
          {...bind(draft, 'deadLetterClient')}
        />
      </div>
      <Tick label="Hand out the highest priority first" {...bind(draft, 'priorities')} />
    </FormDialog>
  );
}

function Permissions({ draft }: { draft: Draft<typeof BLANK> }): VNode {
  const [wanted, setWanted] = useState('');
  const tick = (list: 'canPublish' | 'canSubscribe', label: string, type: string): VNode => {
    const others = draft.value[list].filter((other) => other !== type);
    const onChange = (on: boolean): void => draft.edit({ [list]: on ? [...others, type] : others });
    return <Tick label={label} value={draft.value[list].includes(type)} onChange={onChange} />;
  };
  const rows = (names: string[]): VNode => {
    const ticked = new Set([...draft.value.canPublish, ...draft.value.canSubscribe]);
    const matching = names.filter((name) => name.toLowerCase().includes(wanted.trim().toLowerCase()));
    const offered = new Set(matching.slice(0, TYPES_SHOWN));
    const shown = names.filter((name) => offered.has(name) || ticked.has(name));
    return (
      <>
        {names.length > TYPES_SHOWN && (
          <TextField label={`Search ${counted(names.length, 'type')}`} value={wanted} onChange={setWanted} />
        )}
        {shown.map((name) => (
          <div key={name} class="row permission" role="group" aria-label={name}>
            <span>{name}</span>
            {tick('canPublish', 'Publish', name)}
            {tick('canSubscribe', 'Receive', name)}
          </div>
        ))}
        {names.length === 0 && <p class="muted">There are no event types yet. Create one first.</p>}
      </>
    );
  };
  return (
    <fieldset class="stack">
      <legend>What its clients may do</legend>
      <Wait for={useEventTypes()}>{(types) => rows(types.map(({ name }) => name))}</Wait>
    </fieldset>
  );
}
