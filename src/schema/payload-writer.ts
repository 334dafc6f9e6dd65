import { varintSize, WireWriter } from '../base/wire.js';
import { Fault } from './fault.js';

/** Adds what payloads need beyond the API's own messages: 64-bit and negative numbers, and lengths found afterwards. */
export class PayloadWriter extends WireWriter {
  /** A varint, in two's complement if negative. */
  integer(value: number | bigint): void {
    if (typeof value === 'number' && value >= 0) return void this.varint(value);
    this.reserve(10);
    let low = lowHalf(value);
    let high = highHalf(value);
    for (; high !== 0 || low > 127; high >>>= 7) {
      this.bytes[this.at++] = (low & 127) | 128;
      low = ((low >>> 7) | (high << 25)) >>> 0;
    }
    this.bytes[this.at++] = low;
  }

  zigzag(value: number | bigint): void {
    const wide = BigInt(value);
    this.integer((wide << 1n) ^ (wide >> 63n));
  }

  fixed64(value: number | bigint): void {
    this.fixed32(lowHalf(value) | 0).fixed32(highHalf(value) | 0);
  }

  float(value: number): void {
    this.reserve(4);
    this.at = this.bytes.writeFloatLE(value, this.at);
  }

  double(value: number): void {
    this.reserve(8);
    this.at = this.bytes.writeDoubleLE(value, this.at);
  }

  /** Text after its length. */
  text(text: string): void {
    const { length } = text;
    // A call into the runtime costs more than copying a few ASCII characters.
    if (length <= 32) {
      this.reserve(length + 1);
      const { bytes, at } = this;
      let bits = 0;
      for (let index = 0; index < length; index++) bits |= bytes[at + 1 + index] = text.charCodeAt(index);
      if (bits < 128) {
        bytes[at] = length;
        this.at += length + 1;
        return;
      }
    }
    const size = Buffer.byteLength(text);
    if (size !== length && /\p{Cs}/u.test(text)) throw new Fault('has half of a surrogate pair, which is not text');
    this.varint(size).reserve(size);
    this.at += this.bytes.write(text, this.at);
  }

  /** Leaves one byte for the length of what follows, and returns what `close` needs. */
  open(): number {
    this.reserve(1);
    return ++this.at;
  }

  close(start: number): void {
    const size = this.at - start;
    if (size < 128) return void (this.bytes[start - 1] = size);
    const extra = varintSize(size) - 1;
    // Writing a varint reserves eight bytes, and must not replace the buffer while `at` is wound back.
    this.reserve(extra + 8);
    this.bytes.copyWithin(start + extra, start, this.at);
    this.at = start - 1;
    this.varint(size).at += size;
  }
}

function lowHalf(value: number | bigint): number {
  return typeof value === 'number' ? value >>> 0 : Number(BigInt.asUintN(32, value));
}

function highHalf(value: number | bigint): number {
  return typeof value === 'number' ? Math.floor(value / 2 ** 32) >>> 0 : Number(BigInt.asUintN(32, value >> 32n));
}
