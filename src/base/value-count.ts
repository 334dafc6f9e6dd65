import { type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { WaybillError } from './errors.js';
import { LIMITS } from './limits.js';
import { FIXED32, FIXED64, LENGTH, VARINT, WireReader } from './wire.js';

/** Deeper than the protobuf library reads, so it bounds only this walk. */
const MAX_DEPTH = 500;

const WIRE_TYPES: Partial<Record<ScalarType, number>> = {
  [ScalarType.STRING]: LENGTH,
  [ScalarType.BYTES]: LENGTH,
  [ScalarType.DOUBLE]: FIXED64,
  [ScalarType.FIXED64]: FIXED64,
  [ScalarType.SFIXED64]: FIXED64,
  [ScalarType.FLOAT]: FIXED32,
  [ScalarType.FIXED32]: FIXED32,
  [ScalarType.SFIXED32]: FIXED32,
};

/**
 * Refuses an encoded message that has too many values, before it is decoded. Two bytes can become an object a hundred
 * times their size, so a limit on bytes alone would let one request fill the heap.
 *
 * @param what The subject of the error's sentence.
 */
export function checkValueCount(what: string, message: DescMessage, bytes: Buffer): void {
  // Each value takes a byte at least, so most messages need no count.
  if (bytes.length <= LIMITS.requestValues || valuesIn(message, new WireReader(bytes), 0) <= LIMITS.requestValues)
    return;
  const text = `${what} has more than ${LIMITS.requestValues} values. Split it, or send events as payloads.`;
  throw new WaybillError('LIMIT_EXCEEDED', text, { limit: 'request_values' });
}

/** Stops counting once it is past the limit. */
function valuesIn(message: DescMessage, input: WireReader, depth: number): number {
  if (depth > MAX_DEPTH) throw malformed(message);
  let count = 0;
  while (input.more && count <= LIMITS.requestValues) {
    const fieldTag = input.varint();
    const field = message.fields.find(({ number }) => number === fieldTag >>> 3);
    count++;
    if (!field) input.skip(fieldTag);
    else if (field.fieldKind === 'map') count += valuesInEntry(field, expecting(LENGTH, fieldTag, field, input), depth);
    else if (field.message)
      count += valuesIn(field.message, expecting(LENGTH, fieldTag, field, input).nested(), depth + 1);
    else if (field.fieldKind === 'list' && wireTypeOf(field.scalar) !== LENGTH && (fieldTag & 7) === LENGTH) {
      for (const list = input.nested(); list.more; count++) list.skip(wireTypeOf(field.scalar));
    } else expecting(wireTypeOf(field.scalar), fieldTag, field, input).skip(fieldTag);
  }
  return count;
}

function valuesInEntry(field: DescField & { fieldKind: 'map' }, input: WireReader, depth: number): number {
  let count = 0;
  for (const entry = input.nested(); entry.more && count <= LIMITS.requestValues; count++) {
    const fieldTag = entry.varint();
    if (fieldTag >>> 3 === 1) expecting(wireTypeOf(field.mapKey), fieldTag, field, entry).skip(fieldTag);
    else if (fieldTag >>> 3 !== 2) throw malformed(field.parent);
    else if (field.message)
      count += valuesIn(field.message, expecting(LENGTH, fieldTag, field, entry).nested(), depth + 1);
    else expecting(wireTypeOf(field.scalar), fieldTag, field, entry).skip(fieldTag);
  }
  return count;
}

/** The library reads a field by its declared type, whatever its tag says, so a false tag could hide values from the count. */
function expecting(wireType: number, fieldTag: number, field: DescField, input: WireReader): WireReader {
  if ((fieldTag & 7) !== wireType) throw malformed(field.parent);
  return input;
}

/** @param scalar Unset for an enum. */
function wireTypeOf(scalar: ScalarType | undefined): number {
  return (scalar && WIRE_TYPES[scalar]) ?? VARINT;
}

function malformed({ typeName }: DescMessage): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `The request has a malformed ${typeName}.`);
}
