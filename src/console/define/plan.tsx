import type { VNode } from 'preact';
import { ConfigAction, type ConfigChange, type ConfigPlan } from '../../../gen/ts/waybill/v1/config_pb.js';
import { useFocus } from '../focus.js';
import { counted, words } from '../format.js';
import { shownBroker } from '../route.js';
import { Badge, type Tone } from '../ui/layout.js';
import { DeadLetterWarning } from './dead-letter-warning.js';

const CHANGES_SHOWN = 200;
const LINES_SHOWN = 50;

const TONES: Partial<Record<ConfigAction, Tone>> = {
  [ConfigAction.CREATE]: 'good',
  [ConfigAction.UPDATE]: 'warn',
  [ConfigAction.DESTROY]: 'bad',
};

export function Plan({ plan, unapplied }: { plan: ConfigPlan; unapplied: boolean }): VNode {
  const { changes, warnings, created, updated, destroyed, unchanged, destroyedEvents } = plan;
  const unlisted = created + updated + destroyed - Math.min(changes.length, CHANGES_SHOWN);
  const destroyedHere = (kind: string): string[] =>
    changes
      .filter((change) => change.action === ConfigAction.DESTROY && change.kind === kind)
      .flatMap(({ name, broker }) => (broker === '' || broker === shownBroker() ? name : []));
  return (
    <div class="stack plan" role="group" aria-label="The plan" tabIndex={-1} ref={useFocus<HTMLDivElement>()}>
      <p>
        <strong>
          {created} to create, {updated} to update, {destroyed} to destroy
        </strong>
        , {unchanged} unchanged. {unapplied && 'Nothing has been changed yet.'}
      </p>
      {destroyedEvents > 0n && <p class="notice bad">This destroys {counted(destroyedEvents, 'queued event')}.</p>}
      {destroyed > 0 && <DeadLetterWarning clients={destroyedHere('client')} groups={destroyedHere('clientgroup')} />}
      {warnings.slice(0, LINES_SHOWN).map(({ line, message }) => (
        <p class="notice warn">
          {line > 0 && `Line ${line}: `}
          {message}
        </p>
      ))}
      {warnings.length > LINES_SHOWN && (
        <p class="muted">and {counted(warnings.length - LINES_SHOWN, 'more warning')}</p>
      )}
      {changes.slice(0, CHANGES_SHOWN).map((change) => (
        <Change change={change} />
      ))}
      {unlisted > 0 && <p class="muted">and {counted(unlisted, 'more change')}</p>}
    </div>
  );
}

function Change({ change: { action, kind, name, broker, destroyedEvents, details } }: { change: ConfigChange }): VNode {
  const isDifference = (line: string): boolean => /^[-+] /.test(line);
  const effects = details.filter((line) => !isDifference(line));
  return (
    <div>
      <Badge tone={TONES[action]}>{words(ConfigAction, action)}</Badge> {kind} <strong>{name}</strong>
      {broker && <span class="muted"> in {broker}</span>}
      {destroyedEvents > 0n && `, with ${counted(destroyedEvents, 'event')}`}
      <Lines
        lines={details.filter(isDifference)}
        draw={(line) => <pre class={line[0] === '-' ? 'bad' : 'good'}>{line}</pre>}
      />
      {effects.length > 0 && (
        <div class="well effects">
          {kind === 'eventtype' && <strong>What this does to running programs</strong>}
          <Lines lines={effects} draw={(line) => <p class={lookOfEffect(line)}>{line}</p>} />
        </div>
      )}
    </div>
  );
}

/** The server indents what a change of a field does to old publishers and to old consumers. */
function lookOfEffect(line: string): string {
  if (!line.startsWith(' ')) return '';
  return /^ +Old \w+ break:/.test(line) ? 'inner bad' : 'inner plain';
}

function Lines({ lines, draw }: { lines: string[]; draw: (line: string) => VNode }): VNode {
  return (
    <>
      {lines.slice(0, LINES_SHOWN).map(draw)}
      {lines.length > LINES_SHOWN && <p class="muted">and {counted(lines.length - LINES_SHOWN, 'more line')}</p>}
    </>
  );
}
