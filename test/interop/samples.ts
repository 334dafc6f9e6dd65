import { createHash } from 'node:crypto';
import { MiB } from '../../src/base/limits.js';

/** Events of Interop::Everything, as Waybill's JSON fields. */
export const SAMPLES = [
  // Nothing set, and then all that can be set to zero.
  {},
  {
    ...{ flag: false, tiny: 0, small: 0, medium: 0, big: '0', single: 0, precise: 0 },
    ...{ letter: '\0', text: '', moment: '1970-01-01T00:00:00Z', item: {} },
  },
  // The lowest and highest of each type.
  {
    ...{ flag: true, tiny: -128, small: -32768, medium: -2147483648, big: '-9223372036854775808' },
    ...{ single: -1.5, precise: -Number.MAX_VALUE, letter: 'A', moment: '0001-01-01T00:00:00Z' },
  },
  {
    ...{ tiny: 127, small: 32767, medium: 2147483647, big: '9223372036854775807' },
    ...{ single: 16777216, precise: Number.MIN_VALUE, letter: '\u{10ffff}', moment: '9999-12-31T23:59:59.999Z' },
  },
  // Text beyond ASCII, sequences and structs.
  {
    letter: '𝄞',
    text: 'Grüße, 世界, مرحبا, 🚚, "quoted"\n\t\\ and a \0',
    blob: Buffer.from([0, 1, 127, 128, 255]).toString('base64'),
    longs: ['9007199254740993', '-9223372036854775808', '0', '9223372036854775807'],
    words: ['', 'ß', '🚚'],
    grid: [[1, -2], [], [0]],
    item: { name: 'é', count: 0 },
    lines: [{ sku: 'A-1', due: '2001-02-03T04:05:06.789Z' }, {}],
  },
  // Past gRPC's default limit of 4 MiB.
  { text: 'päckchen 📦 '.repeat((5 * MiB) / 15) },
];

/** A sample in the protobuf JSON of the generated class, where a char is a number and an inner sequence a message. */
export function asMessage({ letter, grid, ...same }: { letter?: string; grid?: number[][] }) {
  return {
    ...same,
    ...(letter !== undefined && { letter: letter.codePointAt(0) }),
    ...(grid && { grid: grid.map((items) => (items.length > 0 ? { items } : {})) }),
  };
}

/** With long text as its hash, so that a failure can be read. */
export function abridged(value: unknown) {
  return JSON.parse(JSON.stringify(value), (_key, item) =>
    typeof item === 'string' && item.length > 1000 ? createHash('sha256').update(item).digest('hex') : item,
  );
}
