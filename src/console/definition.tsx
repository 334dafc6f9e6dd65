import type { MessageInitShape } from '@bufbuild/protobuf';
import type { CallOptions } from '@connectrpc/connect';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { ConfigAction, type ConfigPlan } from '../../gen/ts/waybill/v1/config_pb.js';
import type { ConfigSelectionSchema } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { WaybillError } from '../base/errors.js';
import { api, onThisBroker } from './api.js';
import { counted, words } from './format.js';
import { type Action, useAction, useLoad } from './loading.js';
import { Dialog, finish, showDialog } from './ui/dialog.js';
import { Editor } from './ui/form.js';
import { Badge } from './ui/layout.js';
import { Failure, Wait } from './ui/states.js';
import { useMayChange } from './viewer.js';

const CHANGES_SHOWN = 200;
const LINES_SHOWN = 50;

type Only = MessageInitShape<typeof ConfigSelectionSchema>;

export interface Application {
  readonly text: string;
  readonly name?: string;
  readonly options: { replace?: boolean; prune?: boolean; force?: boolean };
  /** Whether the file may have server settings and named Brokers. */
  readonly wholeServer?: boolean;
}

export interface Planner extends Pick<Action, 'busy' | 'error'> {
  /** Set once the text and the options, as they now are, have been tried. */
  readonly plan?: ConfigPlan;
  /** Makes the plan, or carries it out. */
  readonly button: VNode;
}

export async function exportText(only?: Only, signal?: AbortSignal): Promise<string> {
  let text = '';
  for await (const part of api.config.exportConfig({ only }, { signal })) text += part.text;
  return text;
}

/** Applies a configuration in two steps. Nothing changes until the operator has seen the plan of that very text. */
export function usePlanner({ text, name, options, wholeServer }: Application): Planner {
  const { run, busy, error } = useAction();
  const [tried, setTried] = useState<{ input: string; plan: ConfigPlan }>();
  const input = JSON.stringify([options, wholeServer]) + text;
  const plan = tried?.input === input ? tried.plan : undefined;
  const send = async (dryRun: boolean, call?: CallOptions): Promise<ConfigPlan> => {
    const request = { file: { name, text }, options: { ...options, dryRun } };
    return (await api.config[wholeServer ? 'applyServerConfig' : 'applyConfig'](request, call)).plan!;
  };
  const apply = async (): Promise<void> => {
    const call = onThisBroker();
    const fresh = await send(true, call);
    if (outline(fresh) !== outline(plan!)) {
      setTried({ input, plan: fresh });
      throw new WaybillError('WRONG_STATE', 'The Broker has changed since the plan was made. This is the new plan.');
    }
    const { created, updated, destroyed } = await send(false, call);
    setTried(undefined);
    finish(`Applied: ${created} created, ${updated} updated, ${destroyed} destroyed.`);
  };
  const changes = plan ? plan.created + plan.updated + plan.destroyed : 0;
  const button = plan ? (
    <button
      class={plan.destroyed > 0 ? 'danger' : 'primary'}
      disabled={busy || changes === 0}
      // The second half of a double click on "Show the plan" must not apply it.
      onClick={({ detail }) => detail < 2 && run(apply)}
    >
      Apply {counted(changes, 'change')}
    </button>
  ) : (
    <button
      class="primary"
      disabled={busy || text.trim() === ''}
      onClick={() => run(async () => setTried({ input, plan: await send(true) }))}
    >
      Show the plan
    </button>
  );
  return { plan, button, busy, error };
}

/** What a plan does, without the counts of events, which keep changing. */
function outline({ changes, destroyed }: ConfigPlan): string {
  return JSON.stringify([destroyed, changes.map(({ action, kind, name, details }) => [action, kind, name, details])]);
}

export function Plan({ plan }: { plan: ConfigPlan }): VNode {
  const { changes, warnings, created, updated, destroyed, unchanged, destroyedEvents } = plan;
  const unlisted = created + updated + destroyed - Math.min(changes.length, CHANGES_SHOWN);
  const tones = {
    [ConfigAction.CREATE]: 'good',
    [ConfigAction.UPDATE]: 'warn',
    [ConfigAction.DESTROY]: 'bad',
  } as const;
  return (
    <div class="stack plan">
      <p>
        <strong>
          {created} to create, {updated} to update, {destroyed} to destroy
        </strong>
        , {unchanged} unchanged. Nothing has been changed yet.
      </p>
      {destroyedEvents > 0n && <p class="notice bad">This destroys {counted(destroyedEvents, 'queued event')}.</p>}
      {warnings.slice(0, LINES_SHOWN).map(({ line, message }) => (
        <p class="notice warn">
          {line > 0 && `Line ${line}: `}
          {message}
        </p>
      ))}
      {changes.slice(0, CHANGES_SHOWN).map((change) => (
        <div>
          <Badge tone={tones[change.action as keyof typeof tones]}>{words(ConfigAction, change.action)}</Badge>{' '}
          {change.kind} <strong>{change.name}</strong>
          {change.broker && <span class="muted"> in {change.broker}</span>}
          {change.destroyedEvents > 0n && `, with ${counted(change.destroyedEvents, 'event')}`}
          {change.details.slice(0, LINES_SHOWN).map((line) => (
            <pre class={line.startsWith('-') ? 'bad' : 'good'}>{line}</pre>
          ))}
          {change.details.length > LINES_SHOWN && counted(change.details.length - LINES_SHOWN, 'more line')}
        </div>
      ))}
      {unlisted > 0 && <p class="muted">and {counted(unlisted, 'more change')}</p>}
    </div>
  );
}

/** Types, groups and clients are all edited as their ADL, so every setting can be reached, and each edit has a plan. */
export function DefineButton(props: { label: string; title: string; from: Only | string }): VNode | null {
  if (!useMayChange()) return null;
  return <button onClick={() => showDialog(<DefinitionDialog {...props} />)}>{props.label}</button>;
}

function DefinitionDialog({ title, from }: { title: string; from: Only | string }): VNode {
  const isNew = typeof from === 'string';
  const load = async (signal: AbortSignal): Promise<string> => (isNew ? from : exportText(from, signal));
  const [first, latest] = [useLoad(load, [], 0), useLoad(load, [])];
  const outdated = first.value !== undefined && latest.value !== undefined && latest.value !== first.value;
  const [edited, setText] = useState<string>();
  const text = edited ?? first.value ?? '';
  const { plan, button, error } = usePlanner({ text, name: 'definition', options: { replace: !isNew } });
  return (
    <Dialog wide title={title} buttons={button}>
      <Wait for={first}>{() => <Editor label="Definition, in ADL" text={text} onChange={setText} />}</Wait>
      {outdated && (
        <p class="notice warn" role="alert">
          Someone has changed this definition since you opened it. Applying your text would undo that.
        </p>
      )}
      <Failure error={error} />
      {plan && <Plan plan={plan} />}
    </Dialog>
  );
}
