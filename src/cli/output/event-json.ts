import { create, type JsonObject, toJson } from '@bufbuild/protobuf';
import { EnvelopeSchema, type QueuedEvent, QueuedEventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';

export interface EventJson {
  type: string;
  receipt: string;
  fields: unknown;
  envelope: JsonObject;
}

/**
 * An event as every command prints it. What its queue knows of it joins the envelope.
 * @param fields Needed only if the event was fetched as a payload.
 */
export function eventJson({ event, receipt, ...inQueue }: QueuedEvent, fields?: unknown): EventJson {
  return {
    type: event?.type ?? '',
    receipt: String(receipt),
    fields: fields ?? (event?.body.case === 'fields' ? event.body.value : {}),
    envelope: {
      ...(toJson(EnvelopeSchema, event?.envelope ?? create(EnvelopeSchema)) as JsonObject),
      ...(toJson(QueuedEventSchema, { ...inQueue, receipt: 0n }) as JsonObject),
      redeliveryCount: inQueue.redeliveryCount,
    },
  };
}
