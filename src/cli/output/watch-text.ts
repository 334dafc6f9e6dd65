import { type Timestamp, timestampDate } from '@bufbuild/protobuf/wkt';
import { type Activity, ClientActionSchema, type ClientChange } from '../../../gen/ts/waybill/v1/activity_pb.js';
import { DeadLetterReasonSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { type Gap, GapReason } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { type Trace, TraceKindSchema } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { choiceName } from '../choices.js';
import { counted } from './text.js';

const KIND_WIDTH = 'publish-remote'.length;

type Facts = Record<string, string | number | bigint | readonly string[] | undefined>;

export function traceLine(trace: Trace): string {
  const facts = factsText({
    client: trace.clientId,
    queue: trace.queue === trace.clientId ? '' : trace.queue,
    receipt: trace.receipt || undefined,
    peer: trace.remoteBroker,
    to: trace.destination,
    reason: trace.reason ? choiceName(DeadLetterReasonSchema, trace.reason) : '',
    into: trace.targetQueue,
    by: trace.actor?.user || trace.actorClientId,
    track: trace.trackId,
    tag: trace.tag,
    event: trace.eventId,
  });
  return line(trace, choiceName(TraceKindSchema, trace.kind), `${trace.eventType}  ${facts}`);
}

export function activityLine(activity: Activity): string {
  const { change, actor } = activity;
  const told = (kind: string, facts: Facts): string => line(activity, kind, factsText({ ...facts, by: actor?.user }));
  switch (change.case) {
    case 'client':
      return told(choiceName(ClientActionSchema, change.value.action), clientFacts(change.value));
    case 'clientGroup': {
      const { created, changed, destroyed } = change.value;
      return told('groups', { created, changed, destroyed });
    }
    case 'eventType': {
      const { created, definitionChanged, infosetsChanged, destroyed } = change.value;
      return told('types', { created, changed: definitionChanged, infosets: infosetsChanged, destroyed });
    }
    case 'territory': {
      const { joined, broker, host, territory } = change.value;
      return told(joined ? 'joined' : 'left', { broker, host, territory });
    }
    default:
      return told('other', {});
  }
}

export function gapLine({ reason, missed }: Gap): string {
  const count = missed === undefined ? 'An unknown number of entries' : counted(missed, 'entry', 'entries');
  if (reason === GapReason.OVERRUN) return `-- ${count} missed: this monitor fell behind.`;
  return `-- ${count} missed: ${reason === GapReason.RESTARTED ? 'the Broker restarted' : 'nothing was recorded for a time'}.`;
}

function clientFacts({ clientId, group, appName, sessionId, connection, reason }: ClientChange): Facts {
  return { client: clientId, group, app: appName, session: sessionId || undefined, from: connection?.address, reason };
}

function line({ number, time }: { number: bigint; time?: Timestamp }, kind: string, rest: string): string {
  return `${time ? timestampDate(time).toISOString() : '-'}  ${number}  ${kind.padEnd(KIND_WIDTH)}  ${rest}`;
}

/** `name=value` for those that are set. A value that could pass for more than one is quoted. */
function factsText(facts: Facts): string {
  const word = (value: string | number | bigint): string =>
    /[\s=",]/.test(String(value)) ? JSON.stringify(value) : String(value);
  return Object.entries(facts)
    .map(([name, value = '']) => [name, [value].flat().map(word).join(',')])
    .filter(([, text]) => text !== '')
    .map(([name, text]) => `${name}=${text}`)
    .join(' ');
}
