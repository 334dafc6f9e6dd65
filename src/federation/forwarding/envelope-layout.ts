import { type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { EnvelopeSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { WaybillError } from '../../base/errors.js';
import { LENGTH, tag, VARINT, WireReader, WireWriter } from '../../base/wire.js';
import { checkedText } from '../../broker/publish/envelope-encoder.js';
import { ENVELOPE, EVENT } from '../../broker/publish/raw-event.js';

// What an envelope may hold when it crosses a link: from any peer, and to one that runs Waybill 0.1.0.

type Kind = 'text' | 'bytes' | 'number' | Layout;

interface Layout {
  /** By field number. */
  readonly fields: readonly (Kind | undefined)[];
  /** Whether a later release may add fields. */
  readonly open: boolean;
}

function closed(fields: Record<number, Kind>): Layout {
  return { fields: Array.from(Object.assign([] as Kind[], fields)), open: false };
}

const TWO_TEXTS = closed({ 1: 'text', 2: 'text' });
const TIME = closed({ 1: 'number', 2: 'number' });

/** All that Waybill 0.1.0 takes. This must not change. */
const FIRST_ENVELOPE = closed({
  [ENVELOPE.destination]: 'text',
  [ENVELOPE.tag]: 'number',
  [ENVELOPE.trackId]: 'text',
  [ENVELOPE.replyTo]: 'text',
  [ENVELOPE.errorsTo]: 'text',
  [ENVELOPE.appSequence]: 'number',
  [ENVELOPE.appLastSequence]: 'number',
  [ENVELOPE.orderingKey]: 'text',
  [ENVELOPE.headers]: TWO_TEXTS,
  [ENVELOPE.eventId]: 'text',
  [ENVELOPE.publisher]: 'text',
  [ENVELOPE.publisherIdentity]: TWO_TEXTS,
  [ENVELOPE.receiveTime]: TIME,
  [ENVELOPE.sequence]: 'number',
  [ENVELOPE.route]: closed({ 1: 'text', 2: 'text', 3: TIME }),
});

/** An envelope has no numbers of fixed width, no lists of numbers, and no maps but of text. */
function layoutOf(schema: DescMessage): Layout {
  const fields: Record<number, Kind> = {};
  for (const { number, fieldKind, message, scalar } of schema.fields) {
    if (fieldKind === 'map') fields[number] = TWO_TEXTS;
    else if (message) fields[number] = layoutOf(message);
    else fields[number] = scalar === ScalarType.STRING ? 'text' : scalar === ScalarType.BYTES ? 'bytes' : 'number';
  }
  return { ...closed(fields), open: schema.typeName.startsWith('waybill.') };
}

const TODAYS_ENVELOPE = layoutOf(EnvelopeSchema);
const HIGHEST_TAG = 2 ** 32 - 1;

/**
 * Passes over a field of an envelope, once sure that every consumer can decode it. Returns a reader of it, unless it is a
 * number or only a later release knows it.
 */
export function checkField(input: WireReader, fieldTag: number, layout = TODAYS_ENVELOPE): WireReader | undefined {
  const field = fieldTag >>> 3;
  const kind = layout.fields[field];
  if (fieldTag > HIGHEST_TAG) throw unknownField(fieldTag);
  if (!kind && layout.open && field > 0) return void input.skip(fieldTag);
  if (!kind || (fieldTag & 7) !== (kind === 'number' ? VARINT : LENGTH)) throw unknownField(fieldTag);
  if (kind === 'text') return checkedText(input);
  if (kind === 'number') return void input.varint();
  const value = input.nested();
  const { at } = value;
  if (kind !== 'bytes') while (value.more) checkField(value, value.varint(), kind);
  value.at = at;
  return value;
}

function unknownField(fieldTag: number): WaybillError {
  return new WaybillError('INVALID_EVENT', `The event's envelope has an unknown field ${Math.floor(fieldTag / 8)}.`);
}

const FIRST_EVENT: Layout = closed({
  [EVENT.type]: 'text',
  [EVENT.payload]: 'bytes',
  [EVENT.envelope]: FIRST_ENVELOPE,
  [EVENT.revision]: 'text',
});

/** A stored event without the envelope fields that Waybill 0.1.0 would refuse. It is copied only if it has any. */
export function withFirstEnvelope(event: Buffer): Buffer {
  return fits(new WireReader(event), FIRST_EVENT) ? event : pruned(new WireReader(event), FIRST_EVENT);
}

function fits(input: WireReader, layout: Layout): boolean {
  while (input.more) {
    const fieldTag = input.varint();
    const kind = layout.fields[fieldTag >>> 3];
    if (!kind) return false;
    if (typeof kind !== 'object') input.skip(fieldTag);
    else if (!fits(input.nested(), kind)) return false;
  }
  return true;
}

function pruned(input: WireReader, layout: Layout): Buffer {
  const out = new WireWriter(input.end - input.at);
  while (input.more) {
    const start = input.at;
    const fieldTag = input.varint();
    const kind = layout.fields[fieldTag >>> 3];
    if (typeof kind === 'object' && fieldTag === tag(fieldTag >>> 3, LENGTH)) {
      out.field(fieldTag >>> 3, pruned(input.nested(), kind));
      continue;
    }
    input.skip(fieldTag);
    if (kind) out.raw(input.bytes, start, input.at);
  }
  return out.finish();
}
