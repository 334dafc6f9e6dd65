import { parse } from 'lossless-json';
import type { EventType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import { checkSize } from '../base/field-checks.js';
import { LIMITS } from '../base/limits.js';
import { TypeInference } from './inference.js';

/** Infers a type from the text of one JSON object, or of an array of them. Numbers are read as written, so `10.0` is a double. */
export function inferFromJson(name: string, text: string): { eventType: EventType; notes: string[] } {
  checkSize('samples', Buffer.byteLength(text), LIMITS.inferSampleBytes);
  const inference = new TypeInference(name);
  for (const sample of [parseSamples(text)].flat()) inference.add(sample);
  const { type, fallbacks } = inference.result();
  const notes = fallbacks.map((field) => `The field ${quote(field.path)} is ${field.type}, because ${field.reason}.`);
  return { eventType: type, notes };
}

function parseSamples(text: string): unknown {
  try {
    return parse(text);
  } catch (error) {
    const message = `The samples are not JSON: ${messageOf(error).slice(0, 200)}.`;
    throw new WaybillError('INVALID_EVENT', message, { field: 'samples' });
  }
}
