import { LIMITS } from '../base/limits.js';
import { FIXED32, FIXED64, LENGTH, VARINT } from '../base/wire.js';
import { Fault } from './fault.js';

export const START_GROUP = 3;
export const END_GROUP = 4;

/**
 * Steps from field to field of a payload. Unlike WireReader it is not tied to a buffer, so one serves every event, and
 * it is as strict as the strictest protobuf library, since what it lets in is forwarded to all of them.
 */
class Cursor {
  number = 0;
  wireType = 0;
  /** The value, without its length or the tags of its group. */
  start = 0;
  end = 0;
  private size = 0;

  /** Reads the field at `at`, and returns where the next one starts. */
  next(bytes: Buffer, at: number, limit: number, depth = 0): number {
    const first = bytes[at];
    if (first < 128) {
      this.number = first >> 3;
      at++;
    } else {
      at = this.readSize(bytes, at, limit);
      this.number = this.size >>> 3;
    }
    const wireType = (this.wireType = first & 7);
    if (this.number === 0) throw malformed('has a field number of zero');
    if (wireType === LENGTH) {
      if (at < limit && bytes[at] < 128) this.size = bytes[at++];
      else at = this.readSize(bytes, at, limit);
      if (this.size > limit - at) throw malformed('is cut short');
      this.start = at;
      return (this.end = at + this.size);
    }
    if (wireType === START_GROUP) return this.readGroup(bytes, at, limit, depth);
    this.start = at;
    return (this.end = wireType === END_GROUP && depth > 0 ? at : endOfNumber(bytes, at, limit, wireType));
  }

  /** A tag or a length: at most five bytes and 32 bits. */
  private readSize(bytes: Buffer, at: number, limit: number): number {
    const end = endOfNumber(bytes, at, limit, VARINT);
    if (end - at > 5 || (end - at === 5 && bytes[end - 1] > 15)) throw malformed('has an oversized tag or length');
    this.size = lowBits(bytes, at) >>> 0;
    return end;
  }

  private readGroup(bytes: Buffer, start: number, limit: number, depth: number): number {
    if (depth >= LIMITS.typeDepth) throw tooDeep();
    const number = this.number;
    for (let at = start; at < limit;) {
      const end = at;
      at = this.next(bytes, at, limit, depth + 1);
      if (this.wireType !== END_GROUP) continue;
      if (this.number !== number) break;
      this.wireType = START_GROUP;
      this.start = start;
      this.end = end;
      return at;
    }
    this.number = number;
    throw malformed('has a group that does not end');
  }
}

/** Shared by all. Copy out what it found before calling anything that may move it. */
export const cursor = new Cursor();

/** Where the varint or fixed-size value at `at` ends. */
export function endOfNumber(bytes: Buffer, at: number, limit: number, wireType: number): number {
  let end = at;
  if (wireType === VARINT) {
    while (end < limit && bytes[end] > 127) end++;
    if (end - at > 9 || (end - at === 9 && end < limit && bytes[end] > 1)) throw malformed('has an oversized varint');
    end++;
  } else if (wireType === FIXED64) end += 8;
  else if (wireType === FIXED32) end += 4;
  else throw malformed(`has the wire type ${wireType}`);
  if (end > limit) throw malformed('is cut short');
  return end;
}

/** Bits 0 to 31 of a varint whose end has been checked. */
export function lowBits(bytes: Buffer, at: number): number {
  let bits = 0;
  for (let shift = 0; shift < 32; shift += 7) {
    const byte = bytes[at++];
    bits |= (byte & 127) << shift;
    if (byte < 128) break;
  }
  return bits;
}

/** Bits 32 to 63. */
export function highBits(bytes: Buffer, start: number, end: number): number {
  if (end - start < 5) return 0;
  let bits = (bytes[start + 4] & 127) >> 4;
  for (let at = start + 5, shift = 3; at < end; shift += 7) bits |= (bytes[at++] & 127) << shift;
  return bits;
}

export function tooDeep(): Fault {
  return new Fault(`is nested more than ${LIMITS.typeDepth} levels deep`);
}

function malformed(how: string): Fault {
  return new Fault(`is not well-formed protobuf: it ${how}`);
}
