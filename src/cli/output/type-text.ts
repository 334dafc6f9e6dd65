import { create, type MessageInitShape } from '@bufbuild/protobuf';
import { type BrokerConfigurationSchema, ConfigurationSchema } from '../../../gen/ts/waybill/v1/config_pb.js';
import { type EventType, EventTypeSchema, type Field } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { parseAdl } from '../../config/adl-parser.js';
import { printAdl } from '../../config/printer.js';
import { Source } from '../../config/source.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Cli } from '../cli.js';
import { messageJson } from './output.js';

// The `type` commands read and write fields as configuration files do.

export const FORCE = 'accept an incompatible change, and remove the subscriptions whose filters would no longer fit';

/** Parses declarations such as `long id; string tags[]`. */
export async function parseFields(declarations: string): Promise<Field[]> {
  const source = new Source('fields', `eventtype T {\n${declarations}\n;}`);
  const { broker } = await parseAdl(source);
  const [problem] = source.problems();
  if (!problem && broker?.eventTypes.length === 1 && hasOnlyFields(source, broker.eventTypes[0])) {
    return broker.eventTypes[0].fields;
  }
  const fault =
    problem?.message ?? 'Give only declarations of fields. Settings are options of "type create" and "type set".';
  throw new WaybillError(
    'INVALID_ARGUMENT',
    `${quote(declarations)} does not declare fields, as "long id;" does. ${fault}`,
  );
}

function hasOnlyFields(source: Source, type: EventType): boolean {
  const { name, fields } = EventTypeSchema.field;
  return EventTypeSchema.fields.every((field) => field === name || field === fields || !source.states(type, field));
}

export function adlLines(broker: MessageInitShape<typeof BrokerConfigurationSchema>): string[] {
  return [...printAdl(create(ConfigurationSchema, { broker }))];
}

export function reportType(cli: Cli, verb: string, type: EventType): Promise<void> {
  const sentence = `${verb} the event type ${type.name}, which has the revision ${type.revision}.`;
  return cli.out.result(sentence, messageJson(EventTypeSchema, type));
}
