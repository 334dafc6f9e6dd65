import { create, toBinary } from '@bufbuild/protobuf';
import { RefusalSchema } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { type BatchResult, checkBatch, type EventBatch } from '../../broker/publish/publisher.js';
import { LIMITS } from '../../base/limits.js';
import { LENGTH, numberSize, tag, VARINT, WireReader, WireWriter } from '../../base/wire.js';
import type { ClientChoice } from './call-session.js';

// `PublishRequest` and `PublishStreamRequest`, which have the same fields, and their responses, by hand.

export interface RawPublishRequest extends ClientChoice, EventBatch {
  readonly producerId: string;
}

/** Finds the events of a request without decoding them. */
export function decodePublishRequest(bytes: Buffer): RawPublishRequest {
  const bounds: number[] = [];
  const request = {
    broker: '',
    session: '',
    clientId: '',
    group: '',
    producerId: '',
    bytes,
    bounds,
    firstSequence: 0,
    allowPartial: false,
  };
  for (const input = new WireReader(bytes); input.more && bounds.length <= 2 * LIMITS.batchEvents;) {
    const fieldTag = input.varint();
    if (fieldTag === tag(5, LENGTH)) {
      const end = input.endOfField();
      bounds.push(input.at, (input.at = end));
    } else if (fieldTag === tag(1, LENGTH)) request.broker = input.string();
    else if (fieldTag === tag(2, LENGTH)) request.session = input.string();
    else if (fieldTag === tag(3, LENGTH)) request.clientId = input.string();
    else if (fieldTag === tag(4, LENGTH)) request.group = input.string();
    else if (fieldTag === tag(6, VARINT)) request.firstSequence = input.varint();
    else if (fieldTag === tag(7, LENGTH)) request.producerId = input.string();
    else if (fieldTag === tag(8, VARINT)) request.allowPartial = input.varint() !== 0;
    else input.skip(fieldTag);
  }
  checkBatch(request);
  return request;
}

/** A response whose field 1 is a `PublishResult`. Should the refusals not fit a reply, the later ones lose their words. */
export function encodePublishResponse({ outcomes, refusals, firstEventId, duplicates = [] }: BatchResult): Buffer {
  const result = new WireWriter(outcomes.length + 64).field(1, outcomes);
  for (const { index, error } of refusals) {
    const { reason, message, metadata, retryable } = error;
    const words = result.at < LIMITS.replyBytes / 2 ? { message, metadata } : {};
    result.field(2, toBinary(RefusalSchema, create(RefusalSchema, { index, reason, retryable, ...words })));
  }
  result.string(3, firstEventId);
  for (const { index, eventId } of duplicates) {
    // An id is ASCII, and shorter than 128 bytes.
    result
      .header(4, numberSize(index) + 2 + eventId.length)
      .number(1, index)
      .string(2, eventId);
  }
  return new WireWriter(result.at + 16).field(1, result.bytes, 0, result.at).finish();
}
