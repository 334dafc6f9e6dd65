import type { BrokerHistory } from './broker.js';
import type { Client, Entry } from './client.js';
import type { GroupName, TypeName } from './definitions.js';
import type { Op } from './op.js';

/** An event that a program has made. Its number is in its payload, and is unique in a run. */
export interface Event {
  readonly number: number;
  readonly type: TypeName;
  /** Empty: none. */
  readonly key: string;
  readonly padding: number;
  readonly origin: BrokerHistory;
  /** The group of its publisher. */
  readonly group: GroupName;
  readonly madeAt: number;
  /** Its publishing, from the first try to the last. Events that are all or none share one. */
  op: Op;
  /** When it was last sent again after its confirmation. */
  resentUntil: number;
  /** Set if it has a sequence number. Events of one producer keep the order of their numbers. */
  producer?: { readonly name: string; readonly forgottenWith?: Client };
  /** The client that it is delivered to, or into whose queue it is put by a repair. */
  addressee?: Client;
  repair?: { readonly replaces?: Event };
  /** Whether its publisher was told that no queue took it. */
  unclaimed: boolean;
  /** Where it has been seen. */
  readonly entries: Entry[];
  /** Repairs that selected it by a filter. One without a target deletes. */
  readonly repairs: { readonly from: Client; readonly to?: Client | 'source'; readonly op: Op }[];
}

/** What filters tell events apart by. */
export function lotOf({ number }: Event): number {
  return number % 3;
}

export const FILTERS: Readonly<Record<string, (event: Event) => boolean>> = {
  '': () => true,
  'lot = 0': (event) => lotOf(event) === 0,
  'lot > 0': (event) => lotOf(event) > 0,
};

/** The protobuf encoding of `int n = 1; int lot = 2; string pad = 3`. The number always takes two bytes. */
export function payloadOf(event: Event): Buffer {
  const { number, padding } = event;
  const head = Buffer.of(8, 128 | (number & 127), number >> 7, 16, lotOf(event), 26, padding);
  return Buffer.concat([head, Buffer.alloc(padding, 97 + (number % 26))]);
}

export function numberIn(payload: Uint8Array): number {
  return (payload[1] & 127) | (payload[2] << 7);
}

/** As in "#4 #5", or "#4 to #300". */
export function namesOf(events: readonly Event[]): string {
  const names = events.map(({ number }) => `#${number}`);
  const run = events.length > 12 && events.every(({ number }, index) => number === events[0].number + index);
  return run ? `${names[0]} to ${names.at(-1)}` : names.join(' ') || 'nothing';
}
