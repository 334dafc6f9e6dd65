import { highBits, lowBits } from './cursor.js';
import type { FieldValue, Shape } from './shape.js';

/** Reads a scalar or an enum from bytes that a scan has passed. */
export function readScalar(kind: Shape['kind'], bytes: Buffer, start: number, end: number): FieldValue {
  switch (kind) {
    case 'string':
      return readText(bytes, start, end);
    case 'int64':
      return joined(lowBits(bytes, start), highBits(bytes, start, end));
    case 'double':
      return bytes.readDoubleLE(start);
    case 'bool':
      return lowBits(bytes, start) !== 0;
    case 'float':
      return bytes.readFloatLE(start);
    case 'bytes':
      return bytes.subarray(start, end);
    case 'uint32':
      return lowBits(bytes, start) >>> 0;
    case 'uint64':
      return joined(lowBits(bytes, start), highBits(bytes, start, end) >>> 0);
    case 'sint32':
    case 'sint64': {
      const low = lowBits(bytes, start);
      const high = highBits(bytes, start, end);
      const sign = -(low & 1);
      return joined(((low >>> 1) | (high << 31)) ^ sign, (high >>> 1) ^ sign);
    }
    case 'fixed32':
      return bytes.readUInt32LE(start);
    case 'sfixed32':
      return bytes.readInt32LE(start);
    case 'fixed64':
      return joined(bytes.readInt32LE(start), bytes.readUInt32LE(start + 4));
    case 'sfixed64':
      return joined(bytes.readInt32LE(start), bytes.readInt32LE(start + 4));
    default:
      return lowBits(bytes, start);
  }
}

const NO_BYTES = Buffer.alloc(0);

/** What an unset field without a default reads as. */
export function zeroOf({ kind }: Shape): FieldValue {
  if (kind === 'string') return '';
  if (kind === 'bytes') return NO_BYTES;
  return kind === 'bool' ? false : 0;
}

/** Whether a field without presence leaves this value out. It keeps a negative zero. */
export function isZero(value: unknown): boolean {
  return Object.is(value, 0) || value === '' || value === false || (value instanceof Uint8Array && value.length === 0);
}

function joined(low: number, high: number): number | bigint {
  const value = high * 2 ** 32 + (low >>> 0);
  return Number.isSafeInteger(value) ? value : (BigInt(high) << 32n) + BigInt(low >>> 0);
}

function readText(bytes: Buffer, start: number, end: number): string {
  // A call into the runtime costs more than joining a few ASCII characters.
  if (end - start <= 8) {
    let text = '';
    let at = start;
    while (at < end && bytes[at] < 128) text += String.fromCharCode(bytes[at++]);
    if (at === end) return text;
  }
  return bytes.toString('utf8', start, end);
}
