// Writes the least of RocksDB's MANIFEST format that makes it open a set of tables. The binding has no `RepairDB`.

export interface TableFile {
  readonly name: string;
  readonly number: number;
  readonly size: number;
}

/** The tags of a version edit. */
const [COMPARATOR, LOG_NUMBER, NEXT_FILE, LAST_SEQUENCE, NEW_FILE] = [1, 2, 3, 4, 100];
const BLOCK_BYTES = 32_768;
const HEADER_BYTES = 7;
const WHOLE_RECORD = 1;
/** Above any file number and sequence number that a store reaches. */
const HIGHEST = 2 ** 52;

/** Every table is put on level 0, where tables may overlap, and is said to span all keys. */
export function encodeManifest(tables: readonly TableFile[]): Buffer {
  const comparator = text([...Buffer.from('leveldb.BytewiseComparator')]);
  // A key inside RocksDB ends in its kind, here a value, and seven bytes of sequence number.
  const [first, last] = [[], [0xff]].map((key) => text([...key, 1, 0, 0, 0, 0, 0, 0, 0]));
  const edits = [
    [COMPARATOR, ...comparator, ...varints(LOG_NUMBER, 0, NEXT_FILE, HIGHEST, LAST_SEQUENCE, HIGHEST)],
    ...tables.map(({ number, size }) => [
      ...varints(NEW_FILE, 0, number, size),
      ...first,
      ...last,
      ...varints(number, number),
    ]),
  ];
  const pieces: Buffer[] = [];
  let room = BLOCK_BYTES;
  for (const record of edits.map(logRecord)) {
    if (record.length > room) {
      pieces.push(Buffer.alloc(room));
      room = BLOCK_BYTES;
    }
    pieces.push(record);
    room -= record.length;
  }
  return Buffer.concat(pieces);
}

function logRecord(edit: readonly number[]): Buffer {
  const record = Buffer.from([0, 0, 0, 0, 0, 0, WHOLE_RECORD, ...edit]);
  const crc = crc32c(record.subarray(HEADER_BYTES - 1));
  record.writeUInt32LE((((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0);
  record.writeUInt16LE(edit.length, 4);
  return record;
}

function crc32c(bytes: Buffer): number {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc;
}

function text(bytes: readonly number[]): number[] {
  return [bytes.length, ...bytes];
}

function varints(...values: number[]): number[] {
  return values.flatMap((value) =>
    value < 128 ? [value] : [128 + (value % 128), ...varints(Math.floor(value / 128))],
  );
}
