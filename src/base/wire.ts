import { WaybillError } from './errors.js';

// Protobuf's wire format by hand, for the few messages on the hot path. Generated code builds an object and a bigint for
// every field; these work on offsets and plain numbers. Tests hold each hand-coded message to its generated twin.

export const VARINT = 0;
export const FIXED64 = 1;
export const LENGTH = 2;
export const FIXED32 = 5;

const NO_BYTES: Uint8Array = Buffer.alloc(0);

export function tag(field: number, wireType: number): number {
  return field * 8 + wireType;
}

export function varintSize(value: number): number {
  if (value < 0x4000) return value < 0x80 ? 1 : 2;
  let size = 3;
  for (let limit = 0x200000; value >= limit; limit *= 128) size++;
  return size;
}

/** What `WireWriter.number` writes for a field numbered below 16. */
export function numberSize(value: number): number {
  return value === 0 ? 0 : 1 + varintSize(value);
}

/** Writes a whole number from 0 to 2^53 where there is known to be room, and returns where it ends. */
export function putVarint(bytes: Uint8Array, at: number, value: number): number {
  for (; value > 0x7fffffff; value = Math.floor(value / 128)) bytes[at++] = (value & 127) | 128;
  let rest = value | 0;
  for (; rest > 127; rest >>= 7) bytes[at++] = (rest & 127) | 128;
  bytes[at] = rest;
  return at + 1;
}

export class WireReader {
  constructor(
    readonly bytes: Buffer,
    public at = 0,
    public end = bytes.length,
  ) {}

  get more(): boolean {
    return this.at < this.end;
  }

  /** Exact up to 2^53. */
  varint(): number {
    // Tags and most lengths are one byte, and this much is small enough to be inlined.
    return this.at < this.end && this.bytes[this.at] < 128 ? this.bytes[this.at++] : this.longVarint();
  }

  private longVarint(): number {
    let value = 0;
    // Up to 28 bits stay in integer arithmetic.
    for (let shift = 0; shift < 28 && this.at < this.end; shift += 7) {
      const byte = this.bytes[this.at++];
      value |= (byte & 127) << shift;
      if (byte < 128) return value;
    }
    for (let scale = 2 ** 28; this.at < this.end && scale < 2 ** 64; scale *= 128) {
      const byte = this.bytes[this.at++];
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw malformed();
  }

  fixed32(): number {
    return this.bytes.readInt32LE(this.advance(4));
  }

  /** Reads the length of a field and returns where the field ends. */
  endOfField(): number {
    const end = this.varint() + this.at;
    if (end > this.end) throw malformed();
    return end;
  }

  /** A reader of the next length-delimited field, which this one passes over. */
  nested(): WireReader {
    const end = this.endOfField();
    return new WireReader(this.bytes, this.advance(end - this.at), end);
  }

  /** The next length-delimited field, not copied. */
  slice(): Buffer {
    const end = this.endOfField();
    return this.bytes.subarray(this.advance(end - this.at), end);
  }

  string(): string {
    const end = this.endOfField();
    return this.bytes.toString('utf8', this.advance(end - this.at), end);
  }

  /** Passes over the field whose tag was just read. */
  skip(fieldTag: number): void {
    const wireType = fieldTag & 7;
    if (wireType === VARINT) this.varint();
    else if (wireType === LENGTH) this.at = this.endOfField();
    else if (wireType === FIXED64) this.advance(8);
    else if (wireType === FIXED32) this.advance(4);
    else throw malformed();
  }

  private advance(count: number): number {
    const start = this.at;
    if ((this.at += count) > this.end) throw malformed();
    return start;
  }
}

/** Writes into a buffer that grows. `bytes` is replaced when it does, and what was written keeps its offset. */
export class WireWriter {
  bytes: Buffer;
  at = 0;
  /** Where the last source of a partial copy lies. Asking a view for that costs as much as the copy, and sources repeat. */
  private source: Uint8Array = NO_BYTES;
  private sourceBuffer = NO_BYTES.buffer;
  private sourceOffset = 0;

  constructor(capacity = 256) {
    this.bytes = Buffer.allocUnsafe(capacity);
  }

  /** A whole number from 0 to 2^53. */
  varint(value: number): this {
    this.reserve(8);
    this.at = putVarint(this.bytes, this.at, value);
    return this;
  }

  fixed32(value: number): this {
    this.reserve(4);
    this.at = this.bytes.writeInt32LE(value, this.at);
    return this;
  }

  /** Copies bytes as they are. */
  raw(source: Uint8Array, start = 0, end = source.length): this {
    const size = end - start;
    this.reserve(size);
    const { bytes, at } = this;
    // A view costs more than copying a few bytes one by one.
    if (size < 24) for (let i = 0; i < size; i++) bytes[at + i] = source[start + i];
    else if (size === source.length) bytes.set(source, at);
    else {
      if (source !== this.source) this.useSource(source);
      bytes.set(new Uint8Array(this.sourceBuffer, this.sourceOffset + start, size), at);
    }
    this.at += size;
    return this;
  }

  /** A varint field, left out when zero. */
  number(field: number, value: number): this {
    return value === 0 ? this : this.varint(tag(field, VARINT)).varint(value);
  }

  /** The tag and length of a field whose `size` bytes follow. */
  header(field: number, size: number): this {
    return this.varint(tag(field, LENGTH)).varint(size);
  }

  field(field: number, source: Uint8Array, start = 0, end = source.length): this {
    return this.header(field, end - start).raw(source, start, end);
  }

  string(field: number, text: string): this {
    const size = Buffer.byteLength(text);
    this.header(field, size).reserve(size);
    this.at += this.bytes.write(text, this.at);
    return this;
  }

  /** A `google.protobuf.Timestamp`, from whole milliseconds since 1970. */
  timestamp(field: number, ms: number): this {
    const seconds = Math.floor(ms / 1000);
    const nanos = (ms % 1000) * 1e6;
    return this.header(field, numberSize(seconds) + numberSize(nanos))
      .number(1, seconds)
      .number(2, nanos);
  }

  /** The first `count` values as a packed list, left out when empty. */
  packed(field: number, values: ArrayLike<number>, count: number): this {
    if (count === 0) return this;
    let size = 0;
    for (let index = 0; index < count; index++) size += values[index] < 128 ? 1 : varintSize(values[index]);
    this.header(field, size).reserve(size + 8);
    for (let index = 0; index < count; index++) {
      if (values[index] < 128) this.bytes[this.at++] = values[index];
      else this.varint(values[index]);
    }
    return this;
  }

  finish(): Buffer {
    if (this.source !== NO_BYTES) this.useSource(NO_BYTES);
    return this.bytes.subarray(0, this.at);
  }

  reserve(count: number): void {
    if (this.at + count <= this.bytes.length) return;
    const larger = Buffer.allocUnsafe(Math.max(this.bytes.length * 2, this.at + count));
    this.bytes.copy(larger, 0, 0, this.at);
    this.bytes = larger;
  }

  private useSource(source: Uint8Array): void {
    this.source = source;
    this.sourceBuffer = source.buffer;
    this.sourceOffset = source.byteOffset;
  }
}

function malformed(): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', 'The bytes are not a well-formed protobuf message.');
}
