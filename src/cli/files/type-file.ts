import { Readable } from 'node:stream';
import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { attemptAt, placeInType } from '../../config/places.js';
import { brokersOf, readConfiguration } from '../../config/read.js';
import { defineType } from '../../schema/define-type.js';
import { isSystemTypeName } from '../../schema/type-names.js';
import { readConfigWithProtos } from './embedded-protos.js';
import { openInput, readWhole } from './input.js';
import { isProtoFile, ProtoSource } from './proto-source.js';

/** A serialized set starts with a file, and that with its name, which ends in `.proto`. */
// eslint-disable-next-line no-control-regex
const DESCRIPTOR_SET = /^\n[\x80-\xff]{0,4}[^\x80-\xff]\n[^]{1,2}[^\n]*\.proto[\x12\x1a"*2:BJbp\n]/;

/** An event type of a file, as it is written there. */
export interface WrittenType {
  /** For a message, its full name. */
  readonly name: string;
  readonly isMessage: boolean;
  /** The definition, numbered as a Broker that has `previous` would number it. */
  define(previous?: EventType): EventType;
}

export interface TypeChoice {
  readonly type?: string;
  readonly message?: string;
  readonly protoPath?: string[];
}

/** The event types of a configuration file, or the messages of a .proto file or a descriptor set. */
export async function readTypes(path: string, stdin: Readable, choice: TypeChoice): Promise<WrittenType[]> {
  if (isProtoFile(path)) return messagesOf(await ProtoSource.read(path, stdin, choice.protoPath), choice);
  const input = await openInput(path, stdin);
  const bytes = await readWhole(input).finally(() => input.close());
  if (DESCRIPTOR_SET.test(bytes.toString('latin1', 0, 4096))) return messagesOf(ProtoSource.of(bytes), choice);

  // A pipe can be read only once.
  const again = input.size === undefined ? '-' : path;
  const { text } = await readConfigWithProtos(again, Readable.from([bytes]), choice.protoPath);
  const { source, configuration } = await readConfiguration({ name: input.name, text });
  source.refuseIfFaulty('INVALID_CONFIG', 'Nothing was compared');
  const types = brokersOf(configuration)
    .flatMap(({ eventTypes }) => eventTypes)
    .filter(({ name }) => !isSystemTypeName(name) && name === (choice.type ?? name));
  if (types.length === 0)
    throw new WaybillError(
      'EVENT_TYPE_NOT_FOUND',
      `${quote(input.name)} defines no event type${choice.type ? ` ${choice.type}` : ''}.`,
    );
  const twice = types.find(({ name }, index) => types.findIndex((type) => type.name === name) < index);
  if (twice)
    throw new WaybillError(
      'INVALID_ARGUMENT',
      `${quote(input.name)} defines ${twice.name} for several Brokers. Compare one Broker's export at a time.`,
    );
  for (const type of types)
    attemptAt(
      source,
      (facts) => placeInType(source, type, facts),
      () => defineType(type),
    );
  source.refuseIfFaulty('INVALID_CONFIG', 'Nothing was compared');
  return types.map((type) => ({ name: type.name, isMessage: false, define: (previous) => defineType(type, previous) }));
}

function messagesOf(source: ProtoSource, { message }: TypeChoice): WrittenType[] {
  const names =
    message !== undefined || source.own.length === 0 ? [message] : source.own.map(({ typeName }) => typeName);
  return names.map((name) => {
    const protobuf = source.definition(name);
    return {
      name: protobuf.messageName,
      isMessage: true,
      define: (previous) => defineType({ name: previous?.name ?? 'Message', protobuf }, previous),
    };
  });
}
