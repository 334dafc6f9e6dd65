import { FieldType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { FIXED64, tag, varintSize, WireWriter } from '../../src/base/wire.js';

export const EVENT_BYTES = 256;
export const TYPE = 'Bench::Order';
/** Every event passes it, but only by having two of its fields read. */
export const FILTER = 'region = "EMEA" and quantity > 0';

export const FIELDS = [
  { name: 'id', type: FieldType.LONG },
  { name: 'account', type: FieldType.INT },
  { name: 'region', type: FieldType.STRING },
  { name: 'customer', type: FieldType.STRING },
  { name: 'sku', type: FieldType.STRING },
  { name: 'quantity', type: FieldType.INT },
  { name: 'price', type: FieldType.DOUBLE },
  { name: 'express', type: FieldType.BOOLEAN },
  { name: 'placed', type: FieldType.DATE },
  { name: 'note', type: FieldType.STRING },
].map((field, index) => ({ ...field, number: index + 1 }));

// Ids and accounts start high enough for their varints to keep one length, so an event is a copy with its id stamped in.
export const FIRST_ID = 1_000_000_000;
const ID_BYTES = 5;
export const FIRST_ACCOUNT = 100_000;

/** Takes the events of the nth account. */
export function accountFilter(index: number): string {
  return `account = ${FIRST_ACCOUNT + index}`;
}

/** Takes one event in every `step`, starting with the first. `step` must divide a billion. */
export function samplingFilter(step: number): string {
  return `id % ${step} = 0`;
}

/** Makes the encoded event with a serial number, counted from zero. */
export type EventMaker = (serial: number) => Buffer;

export function events({ bytes = EVENT_BYTES, account = FIRST_ACCOUNT } = {}): EventMaker {
  const price = Buffer.alloc(8);
  price.writeDoubleLE(19.95);
  const writer = new WireWriter().number(1, FIRST_ID).number(2, account).string(3, 'EMEA');
  writer.string(4, 'customer-48151623').string(5, 'SKU-0042-BLUE').number(6, 3);
  writer.varint(tag(7, FIXED64)).raw(price).number(8, 1).field(9, new WireWriter().number(1, 1_700_000_000).finish());
  const room = bytes - writer.at - 1;
  const template = writer.string(10, ''.padEnd(room - varintSize(room), 'Leave it at the side door. ')).finish();

  return (serial) => {
    const event = Buffer.from(template);
    for (let at = 1, rest = FIRST_ID + serial; at <= ID_BYTES; at++, rest = Math.floor(rest / 128)) {
      event[at] = (rest % 128) | (at < ID_BYTES ? 128 : 0);
    }
    return event;
  };
}

const NOTE = ''.padEnd(182, 'Leave it at the side door. ');

/** The event of `events()` as a program would write it. */
export function eventObject(serial: number): Record<string, string | number | boolean | Date> {
  return {
    id: FIRST_ID + serial,
    account: FIRST_ACCOUNT,
    region: 'EMEA',
    customer: 'customer-48151623',
    sku: 'SKU-0042-BLUE',
    quantity: 3,
    price: 19.95,
    express: true,
    placed: new Date(1_700_000_000_000),
    note: NOTE,
  };
}

/** The serial number of the event that starts at `offset`. */
export function serialOf(bytes: Uint8Array, offset = 0): number {
  let id = 0;
  for (let at = offset + ID_BYTES; at > offset; at--) id = id * 128 + (bytes[at] & 127);
  return id - FIRST_ID;
}
