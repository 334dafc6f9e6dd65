import { ConfigAction, type ConfigChange, type ConfigPlan } from '../../../gen/ts/waybill/v1/config_pb.js';
import { quote } from '../../base/errors.js';
import { counted } from './text.js';

/** A plan for people: a line for each thing, what differs under it, and a summary. */
export function planLines(
  plan: ConfigPlan,
  { dryRun, wholeServer }: { dryRun: boolean; wholeServer: boolean },
): string[] {
  const { created, updated, destroyed, unchanged, destroyedEvents, changes } = plan;
  const total = created + updated + destroyed;
  if (total === 0) return ['Nothing to change: all is as the file says.'];

  const lines = changes.flatMap((change) => [
    headline(change, wholeServer),
    ...change.details.map((line) => `    ${line}`),
  ]);
  if (total > changes.length) lines.push(`… and ${counted(total - changes.length, 'more change')}`);
  const tally = dryRun
    ? `Plan: ${created} to create, ${updated} to update, ${destroyed} to destroy, ${unchanged} unchanged.`
    : `Applied: ${created} created, ${updated} updated, ${destroyed} destroyed, ${unchanged} unchanged.`;
  const loss =
    destroyedEvents > 0n ? ` This ${dryRun ? 'would destroy' : 'destroyed'} ${queued(destroyedEvents)}.` : '';
  return [...lines, `${tally}${loss}${dryRun ? ' Nothing has been changed.' : ''}`];
}

function headline({ action, kind, name, broker, destroyedEvents }: ConfigChange, wholeServer: boolean): string {
  const label = name && ` ${kind === 'eventtype' ? name : quote(name)}`;
  const where = wholeServer && broker ? ` in ${quote(broker)}` : '';
  const loss = destroyedEvents > 0n ? `, with ${queued(destroyedEvents)}` : '';
  return `${ConfigAction[action].toLowerCase().padEnd(7)} ${kind}${label}${where}${loss}`;
}

function queued(events: bigint): string {
  return counted(events, 'queued event');
}
