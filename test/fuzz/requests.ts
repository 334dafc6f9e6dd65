import { type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import type { Dice } from './dice.js';

/**
 * The text and bytes fields that name no address, host or path. Only these get arbitrary values. Any other, and so any
 * that is added to the API, gets the values that the test gives for it or else NOWHERE, so the server reaches nothing.
 */
const FREE_FIELDS = new Set(
  `broker session replace_session page_token name names id client_id client_ids group groups client_groups clients queue
  type event_type event_types scope subscribed_to can_publish can_subscribe log_publish log_acknowledge dead_letter_client
  delete_event_types delete_client_groups description app_name access_label platform producer_id filter reason payload
  revision destination track_id track_ids reply_to errors_to ordering_key headers event_id event_ids publisher territory
  remote_territory detail dead_letter_reason retired_names infosets descriptor_set message_name rename remove external_id
  user users authenticator authenticators password subject public_key_pem code syslog_facility snmp_oid problem
  FieldEdit.path FieldMask.paths MoveEventsRequest.target DeadLetter.source RestartForwardingRequest.peer
  Struct.fields Value.string_value`.split(/\s+/),
);

/** Neither can be parsed as an address. As a path, each is a name in the server's own temporary folder. */
const NOWHERE = ['no such:place:', '[ ]:x'];

/** The first two would shut the test out. The last would have the server dial the TLS ports below an address. */
const LEFT_UNSET = new Set(['Acl', 'SecuritySettings', 'LinkSecurity']);

const ODD_TEXTS = [
  ...['', ' ', '*', '::', 'Shop::*', 'Broker::Trace', '#log', '#', '/a/b/c', '/', 'a@b', '__proto__', 'constructor'],
  ...['\0', '\n', '\u001b[2J', '\u202e', '名前𝒳', '%s${x}', '"', '\\', '0', '-1', '1e999', 'x'.repeat(256)],
  ...['é'.repeat(40_000), '('.repeat(5000), 'a.'.repeat(3000), 'id / 0 > 1', 'regexpMatch(city, "(a+)+$")'],
];
const ODD_NUMBERS = [
  -1n,
  255n,
  10_001n,
  2n ** 29n,
  2n ** 31n - 1n,
  2n ** 31n,
  2n ** 32n - 1n,
  2n ** 53n,
  2n ** 63n - 1n,
  -(2n ** 63n),
];
const ODD_FLOATS = [NaN, Infinity, -Infinity, -0, 0.5, 1e308, 2 ** 53];

function isText(field: DescField) {
  return field.fieldKind === 'map' || field.scalar === ScalarType.STRING || field.scalar === ScalarType.BYTES;
}

/** Other kinds would need wire types of their own. The wrong one could shift free text into a field that is not free. */
function isWritable(field: DescField) {
  const { STRING, BYTES, FLOAT, FIXED32, FIXED64, SFIXED32, SFIXED64 } = ScalarType;
  if (field.fieldKind !== 'map') return ![FLOAT, FIXED32, FIXED64, SFIXED32, SFIXED64].includes(field.scalar!);
  return field.mapKey === STRING && (field.mapKind === 'message' || [STRING, BYTES].includes(field.scalar!));
}

function isFree(field: DescField) {
  return FREE_FIELDS.has(field.name) || FREE_FIELDS.has(`${field.parent.name}.${field.name}`);
}

/** Whether no bytes in a message's place could make it name an address, host or path. */
export function mayMangle(message: DescMessage, seen = new Set<DescMessage>()): boolean {
  if (message.name === 'LinkSecurity') return false;
  if (seen.has(message)) return true;
  seen.add(message);
  return message.fields.every(
    (field) => (!isText(field) || isFree(field)) && (!field.message || mayMangle(field.message, seen)),
  );
}

type Real = string | bigint | Uint8Array;

/** Encodes requests by hand, so that they can hold what a protobuf library would refuse to write. */
export class Requests {
  /** The percentage of values that are odd, drawn for each request. A request with few gets further. */
  private oddness = 0;
  /** The percentage of a request's own fields that are set. */
  private density = 0;

  /** @param real Values that mean something to the server, by `field`, `Message.field` or a message's name. */
  constructor(
    private readonly dice: Dice,
    private readonly real: Record<string, Real[] | undefined>,
  ) {}

  of(input: DescMessage) {
    this.oddness = this.dice.pick([0, 5, 15, 40]);
    this.density = this.dice.pick([30, 60, 90]);
    return this.message(input, 0);
  }

  private get odd() {
    return this.dice.chance(this.oddness);
  }

  private message(message: DescMessage, depth: number, owner?: DescMessage): Uint8Array {
    const { dice } = this;
    const whole = this.real[message.name];
    if (whole && dice.chance(60)) return dice.pick(whole) as Uint8Array;
    const out = new BinaryWriter();
    if (message.name === 'FieldMask' && !this.odd) {
      const resource = owner!.fields.find((field) => field.message && field.message !== message)?.message;
      if (resource) return out.tag(1, WireType.LengthDelimited).string(dice.pick(resource.fields).name).finish();
    }
    if (message.name === 'Duration' && !this.odd) return out.tag(2, WireType.Varint).int32(dice.below(5e6)).finish();
    for (const field of message.fields) {
      if (field.message && (depth > 4 || LEFT_UNSET.has(field.message.name))) continue;
      if (!isWritable(field) || !dice.chance(this.likelihood(field, depth))) continue;
      const repeats = field.fieldKind === 'list' || field.fieldKind === 'map';
      for (let count = repeats ? dice.pick([1, 1, 1, 2, 3]) : 1; count > 0; count--) this.field(out, field, depth);
    }
    return out.finish();
  }

  private likelihood(field: DescField, depth: number) {
    if (field.name === 'broker' || field.name === 'session') return 97;
    // An address that is left out might get a default.
    if (field.name.endsWith('addresses')) return 100;
    // The test reads the server's log for defects.
    if (field.name === 'mute_stderr' || field.name === 'muted_topics') return 0;
    if (field.name === 'page_token') return 15;
    if (depth === 0) return field.scalar === ScalarType.BOOL ? 30 : field.number <= 3 ? 90 : this.density;
    return field.number <= 2 ? 85 : 20;
  }

  private field(out: BinaryWriter, field: DescField, depth: number) {
    const { dice } = this;
    const delimited = (bytes: Uint8Array) => out.tag(field.number, WireType.LengthDelimited).bytes(bytes);
    if (field.fieldKind === 'map') {
      const value = field.message ? this.message(field.message, depth + 1) : this.text(field);
      const entry = new BinaryWriter().tag(1, WireType.LengthDelimited).bytes(this.text(field));
      delimited(entry.tag(2, WireType.LengthDelimited).bytes(value).finish());
    } else if (field.message) {
      delimited((this.odd && this.nested(field.message)) || this.message(field.message, depth + 1, field.parent));
    } else if (isText(field)) delimited(this.text(field));
    else if (field.scalar === ScalarType.DOUBLE) {
      out.tag(field.number, WireType.Bit64).double(this.odd ? dice.pick(ODD_FLOATS) : dice.below(9));
    } else out.tag(field.number, WireType.Varint).int64(BigInt.asIntN(64, this.number(field)));
  }

  private number(field: DescField) {
    const { dice } = this;
    if (this.odd) return dice.pick(ODD_NUMBERS);
    if (field.enum) return BigInt(dice.pick(field.enum.values).number);
    const known = this.known(field)?.filter((value) => typeof value === 'bigint');
    return known?.length ? dice.pick(known) : BigInt(dice.pick([0, 1, 1, 2, 3, 20]));
  }

  private text(field: DescField) {
    const { dice } = this;
    const known = this.known(field)?.filter((value) => typeof value !== 'bigint') ?? [];
    if (!isFree(field)) return Buffer.from(dice.pick([...known, ...NOWHERE]));
    if (!this.odd) return Buffer.from(dice.pick(known.length > 0 ? known : ['id', 'city', 'a', 'b']));
    if (dice.chance(60)) return Buffer.from(dice.pick(ODD_TEXTS));
    return dice.mangle(Buffer.from(dice.pick([...known, 'a'])));
  }

  private known({ parent, name }: DescField) {
    const subject = /EventType|ClientGroup|Broker|Client$/.exec(parent.name)?.[0];
    const own = this.real[`${parent.name}.${name}`] ?? this.real[`${subject}.${name.replace(/s$/, '')}`];
    return own ?? this.real[name] ?? this.real[name.replace(/s$/, '')];
  }

  /** A message that holds itself many times over, if its type can. */
  private nested(message: DescMessage) {
    const self = message.fields.find((field) => field.message === message && field.fieldKind !== 'map');
    // A Struct holds itself through a map entry's value and that Value's struct_value.
    const numbers = message.name === 'Struct' ? [5, 2, 1] : self && [self.number];
    if (!numbers) return undefined;
    let bytes: Uint8Array = new Uint8Array();
    for (let level = this.dice.pick([20, 40, 90, 1500]); level > 0; level--)
      for (const number of numbers)
        bytes = new BinaryWriter().tag(number, WireType.LengthDelimited).bytes(bytes).finish();
    return bytes;
  }
}
