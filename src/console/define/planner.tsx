import type { CallOptions } from '@connectrpc/connect';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ConfigPlan } from '../../../gen/ts/waybill/v1/config_pb.js';
import { WaybillError } from '../../base/errors.js';
import { type Action, useAction, type Work } from '../action.js';
import { needsForce } from '../advice.js';
import { api } from '../api.js';
import { counted } from '../format.js';
import { ActionButton, Outcome } from '../ui/action-parts.js';
import { Tick } from '../ui/form.js';
import { Plan } from './plan.js';

export interface Application {
  /** Names the change, in case the operator leaves while it runs. */
  readonly title: string;
  readonly text: string;
  readonly name?: string;
  readonly options: { replace?: boolean; prune?: boolean };
  /** Whether the file may have server settings and named Brokers. */
  readonly wholeServer?: boolean;
  readonly onApplied: () => void;
}

export interface Planner {
  readonly action: Action;
  /** Whether the text and the options, as they now are, have been tried. */
  readonly planned: boolean;
  /** The plan, or why there is none. */
  readonly result: VNode;
  /** Makes the plan, or carries it out. */
  readonly button: VNode;
}

/** Applies a configuration in two steps. Nothing changes until the operator has seen the plan of that very text. */
export function usePlanner({ title, text, name, options, wholeServer, onApplied }: Application): Planner {
  const [force, setForce] = useState(false);
  const input = JSON.stringify([options, force, wholeServer]) + text;
  const action = useAction(input);
  const [tried, setTried] = useState<{ input: string; plan: ConfigPlan }>();
  const plan = tried?.input === input ? tried.plan : undefined;
  const send = async (dryRun: boolean, call: CallOptions): Promise<ConfigPlan> => {
    const request = { file: { name, text }, options: { ...options, force, dryRun } };
    return (await api.config[wholeServer ? 'applyServerConfig' : 'applyConfig'](request, call)).plan!;
  };
  const apply: Work = async ({ call, isRetry }) => {
    const fresh = await send(true, call);
    if (isRetry && changesIn(fresh) === 0) return 'The earlier try had applied it.';
    if (outline(fresh) !== outline(plan!)) {
      setTried({ input, plan: fresh });
      throw new WaybillError('WRONG_STATE', 'The Broker has changed since the plan was made. This is the new plan.');
    }
    const { created, updated, destroyed } = await send(false, call);
    return `Applied: ${created} created, ${updated} updated, ${destroyed} destroyed.`;
  };
  const onDone = (): void => {
    setTried(undefined);
    setForce(false);
    onApplied();
  };
  const makePlan = (): void => action.ask(async ({ call }) => setTried({ input, plan: await send(true, call) }));

  const button = (
    <ActionButton
      action={action}
      class={plan?.destroyed || force ? 'danger' : 'primary'}
      disabled={plan ? changesIn(plan) === 0 : text.trim() === ''}
      onPress={plan ? () => action.run(title, apply, onDone) : makePlan}
    >
      {plan ? `Apply ${counted(changesIn(plan), 'change')}` : 'Show the plan'}
    </ActionButton>
  );
  const result = (
    <>
      <Outcome of={action} onRetry="Applying it again is safe." />
      {(force || needsForce(action.error)) && (
        <Tick
          label="Force: go ahead although subscriptions are lost or programs break"
          value={force}
          onChange={setForce}
        />
      )}
      {plan && <Plan plan={plan} unapplied={!action.unknown && !action.running} />}
    </>
  );
  return { action, planned: plan !== undefined, result, button };
}

const changesIn = ({ created, updated, destroyed }: ConfigPlan): number => created + updated + destroyed;

/** What a plan does, without the counts of events, which keep changing. */
function outline({ changes, destroyed }: ConfigPlan): string {
  return JSON.stringify([destroyed, changes.map(({ action, kind, name, details }) => [action, kind, name, details])]);
}
