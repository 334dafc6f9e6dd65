import { toBinary } from '@bufbuild/protobuf';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { timestampFromMs, TimestampSchema } from '@bufbuild/protobuf/wkt';
import { IdentitySchema } from '../../../gen/ts/waybill/v1/common_pb.js';
import { GapSchema } from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { TraceSchema } from '../../../gen/ts/waybill/v1/trace_pb.js';
import { WireWriter } from '../../base/wire.js';
import type { BufferPage } from './ring-buffer.js';
import type { Scene, Step, TracedEvent } from './step.js';

const [TRACES, GAP, NEXT_NUMBER] = [1, 2, 3];
const FIELD = Object.fromEntries(TraceSchema.fields.map(({ localName, number }) => [localName, number])) as Record<
  keyof typeof TraceSchema.field,
  number
>;

/**
 * Encodes a `WatchTracesResponse` or a `PollTracesResponse`, which are alike. It is done by hand because it shares a
 * thread with publishers, and the general encoder takes longer over one trace than the Broker does over an event.
 */
export function encodeTraces({ entries, gap, next }: BufferPage<Step>): Buffer {
  const out = new WireWriter(32 + entries.length * 160);
  const trace = new WireWriter();
  const timeOf = keepingLast((ms: number) => toBinary(TimestampSchema, timestampFromMs(ms)));
  for (const { number, item } of entries) {
    trace.at = 0;
    trace.number(FIELD.number, number).field(FIELD.time, timeOf(item.timeMs));
    trace.number(FIELD.kind, item.kind).number(FIELD.receipt, item.receipt);
    writeEvent(trace, item.event);
    writeScene(trace, item.scene);
    out.field(TRACES, trace.bytes, 0, trace.at);
  }
  if (gap) out.field(GAP, toBinary(GapSchema, gap));
  return out.number(NEXT_NUMBER, next).finish();
}

function writeEvent(out: WireWriter, event: TracedEvent): void {
  out.string(FIELD.eventType, event.type).string(FIELD.eventId, event.id).string(FIELD.trackId, event.trackId);
  out.number(FIELD.eventBytes, event.bytes);
  out.string(FIELD.publisher, event.publisher).string(FIELD.destination, event.destination);
  if (event.tag !== undefined) out.raw(new BinaryWriter().tag(FIELD.tag, WireType.Varint).int32(event.tag).finish());
}

function writeScene(out: WireWriter, scene: Scene): void {
  const {
    clientId = '',
    queue = '',
    sessionId = 0,
    peer,
    actorClientId = '',
    actor,
    reason = 0,
    targetQueue = '',
  } = scene;
  out.string(FIELD.clientId, clientId).string(FIELD.queue, queue).number(FIELD.sessionId, sessionId);
  out.string(FIELD.actorClientId, actorClientId).number(FIELD.reason, reason).string(FIELD.targetQueue, targetQueue);
  if (peer) out.string(FIELD.remoteBroker, peer.broker).string(FIELD.remoteHost, peer.host);
  if (actor) out.field(FIELD.actor, toBinary(IdentitySchema, actor));
}

function keepingLast<Input, Output>(compute: (input: Input) => Output): (input: Input) => Output {
  let last: { input: Input; output: Output } | undefined;
  return (input) => (last?.input === input ? last : (last = { input, output: compute(input) })).output;
}
