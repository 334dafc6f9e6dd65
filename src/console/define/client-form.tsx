import type { VNode } from 'preact';
import type { Client } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { WaybillError } from '../../base/errors.js';
import { useAction, type Work } from '../action.js';
import { api } from '../api.js';
import { useEventTypes, useGroups } from '../catalog.js';
import { useDraft } from '../drafts.js';
import { FilterInput } from '../editor/filter-input.js';
import { gapText } from '../history/selection.js';
import { link } from '../route.js';
import { parsePast, serverTime } from '../times.js';
import { bind, optionsOf, SelectField, TextField, Tick } from '../ui/form.js';
import { Empty, Wait } from '../ui/states.js';
import { FormDialog } from './form-dialog.js';

export function ClientForm(): VNode {
  const draft = useDraft('new client', { id: '', group: '', shared: false, type: '', filter: '', since: '' });
  const { shared, type, filter, since } = draft.value;
  const id = draft.value.id.trim();
  const loaded = useGroups();
  const groups = loaded.value?.filter(({ systemDefined }) => !systemDefined) ?? [];
  const group =
    groups.find(({ name }) => name === draft.value.group) ??
    groups.find(({ canSubscribe }) => canSubscribe.length > 0) ??
    groups.at(0);
  const action = useAction(draft.value);
  const act: Work = async ({ call }) => {
    const subscriptions = type.trim() ? [{ type: type.trim(), filter }] : [];
    const startTime = parsePast('Start in the past', since, await serverTime(call));
    const client = { id, group: group!.name, shared, subscriptions, startTime };
    const { gaps } = await api.clients.createClient({ client }, call);
    return [`${id} was created.`, ...gaps.slice(0, 3).map(gapText)].join(' ');
  };
  const fields = (): VNode => (
    <>
      <div class="pairs">
        <TextField label="Id" hint="billing" required autofocus {...bind(draft, 'id')} />
        <SelectField label="Group" options={optionsOf(groups)} {...bind(draft, 'group')} value={group!.name} />
      </div>
      <Tick label="Several programs may share it, and compete for its events" {...bind(draft, 'shared')} />
      <SubscriptionFields {...draft} choices={group!.canSubscribe} error={action.error} />
      <TextField label="Start in the past, from history" hint="No, or such as 2 h" {...bind(draft, 'since')} />
    </>
  );
  return (
    <FormDialog title="New client" draft={draft} action={action} act={act} disabled={!group} next={link('clients', id)}>
      <Wait for={loaded}>
        {() =>
          group ? (
            fields()
          ) : (
            <Empty title="A client belongs to a group">
              <a href={link('groups')}>Create a group</a> first.
            </Empty>
          )
        }
      </Wait>
    </FormDialog>
  );
}

export function SubscriptionForm({ client: { id: clientId, group } }: { client: Client }): VNode {
  const draft = useDraft(`subscription of ${clientId}`, { type: '', filter: '' });
  const choices = useGroups().value?.find(({ name }) => name === group)?.canSubscribe ?? [];
  const action = useAction(draft.value);
  const act: Work = async ({ call }) => {
    const subscription = { type: draft.value.type.trim(), filter: draft.value.filter };
    await api.clients.subscribe({ clientId, subscriptions: [subscription] }, call);
    return `${clientId} subscribes to ${subscription.type}.`;
  };
  return (
    <FormDialog title={`Subscribe ${clientId}`} verb="Subscribe" draft={draft} action={action} act={act}>
      <SubscriptionFields {...draft} required choices={choices} error={action.error} />
    </FormDialog>
  );
}

interface SubscriptionProps {
  value: { type: string; filter: string };
  edit: (changes: { type?: string; filter?: string }) => void;
  /** The types that the group may receive. */
  choices: readonly string[];
  required?: boolean;
  error?: WaybillError;
}

function SubscriptionFields({ value: { type, filter }, edit, choices, required, error }: SubscriptionProps): VNode {
  const types = useEventTypes().value?.filter(({ name }) => name === type.trim()) ?? [];
  return (
    <>
      <TextField
        label="Subscribe to"
        hint={`An event type, such as ${choices[0] ?? 'Shop::Order'}, or *`}
        required={required === true || filter !== ''}
        choices={choices}
        value={type}
        onChange={(typed) => edit({ type: typed })}
      />
      <div class="field">
        <span aria-hidden="true">Filter, if any</span>
        <FilterInput text={filter} types={types} error={error} onChange={(typed) => edit({ filter: typed })} />
      </div>
    </>
  );
}
