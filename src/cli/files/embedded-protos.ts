import { dirname, resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { type ProtobufDefinition, ProtobufDefinitionSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { WaybillError } from '../../base/errors.js';
import { brokersOf, readConfiguration } from '../../config/read.js';
import type { Source } from '../../config/source.js';
import { readConfigFile } from './config-file.js';
import { ProtoSource } from './proto-source.js';

const KEY = /(?:file\s*=|"file"\s*:)\s*$/i;
const VALUE = /"(?:[^"\\]|\\.)*"(?:\s*\+\s*"(?:[^"\\]|\\.)*")*/y;

/**
 * A configuration file as a server takes it: each `file = "order.proto"` is replaced by the descriptors that it compiles
 * to. Every line keeps its number.
 */
export async function readConfigWithProtos(
  path: string,
  stdin: Readable,
  importPaths?: readonly string[],
): Promise<{ name: string; text: string }> {
  const file = await readConfigFile(path, stdin);
  if (!/\bfile"?\s*[=:/]/i.test(file.text)) return file;
  const { source, configuration } = await readConfiguration(file);
  const definitions = brokersOf(configuration).flatMap(({ eventTypes }) =>
    eventTypes.flatMap(({ protobuf }) => (protobuf?.file ? [protobuf] : [])),
  );
  const compiled = new Map<string, Promise<ProtoSource>>();
  const read = (name: string): Promise<ProtoSource> => {
    if (!compiled.has(name)) compiled.set(name, ProtoSource.read(resolve(dirname(path), name), stdin, importPaths));
    return compiled.get(name)!;
  };
  let { text } = source;
  const offsetOf = (definition: ProtobufDefinition): number =>
    source.offsetOf(definition, ProtobufDefinitionSchema.field.file)!;
  for (const definition of definitions.sort((a, b) => offsetOf(b) - offsetOf(a))) {
    try {
      text = embedded(
        text,
        offsetOf(definition),
        definition,
        (await read(definition.file)).definition(definition.messageName),
        source,
      );
    } catch (error) {
      if (!(error instanceof WaybillError)) throw error;
      source.error(offsetOf(definition), error.message, error.reason);
      source.refuseIfFaulty('INVALID_CONFIG');
    }
  }
  return { name: file.name, text };
}

function embedded(
  text: string,
  offset: number,
  stated: ProtobufDefinition,
  { descriptorSet, messageName }: ProtobufDefinition,
  source: Source,
): string {
  const key = KEY.exec(text.slice(Math.max(offset - 200, 0), offset))?.[0];
  if (!key || stated.descriptorSet.length > 0) {
    throw new WaybillError(
      'INVALID_CONFIG',
      'Write file = "PATH"; with no comment in it, and with no descriptorSet beside it.',
    );
  }
  VALUE.lastIndex = offset;
  const [start, end] = [offset - key.length, offset + VALUE.exec(text)![0].length];
  const statesName = source.states(stated, ProtobufDefinitionSchema.field.messageName);
  const values = Object.entries({
    descriptorSet: Buffer.from(descriptorSet).toString('base64'),
    ...(statesName ? {} : { messageName }),
  });
  const isJson = key.startsWith('"');
  const properties = values.map(([name, value]) => (isJson ? `"${name}": "${value}"` : `${name} = "${value}"`));
  const lineEnds = text.slice(start, end).replace(/[^\r\n]/g, '');
  return text.slice(0, start) + properties.join(isJson ? ', ' : '; ') + lineEnds + text.slice(end);
}
