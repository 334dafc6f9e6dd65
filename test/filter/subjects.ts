import { create, toBinary } from '@bufbuild/protobuf';
import {
  FieldDescriptorProto_Label as Label,
  FieldDescriptorProto_Type as Type,
  FileDescriptorSetSchema,
} from '@bufbuild/protobuf/wkt';
import { EnvelopeSchema } from '../../gen/ts/waybill/v1/event_pb.js';
import { compileFilter } from '../../src/filter/filter.js';
import { defineType } from '../../src/schema/define-type.js';
import { Schema } from '../../src/schema/schema.js';
import { eventType, field } from '../support/event-types.js';

/** A type with every kind of field that can be defined field by field. */
export const SAMPLE = Schema.of(
  eventType(
    'Test::Sample',
    ...['int count', 'short small', 'long id', 'double price', 'float weight', 'string name', 'string city'],
    ...['char grade', 'boolean urgent', 'date date', 'int[] scores', 'int[][] grid', 'byte[] blob'],
    ...['int true', 'int or', 'int größe'],
    field('struct owner', field('string name'), field('int not')),
    field('struct[] lines', field('string sku')),
  ),
);

const member = (name, number, type, rest = {}) => ({ name, number, type, label: Label.OPTIONAL, ...rest });
const entry = (name, key, value) => ({
  name,
  field: [member('key', 1, key), member('value', 2, value)],
  options: { mapEntry: true },
});
const ticketFile = {
  name: 'ticket.proto',
  syntax: 'proto3',
  enumType: [{ name: 'Status', value: ['NEW', 'OPEN', 'CLOSED', 'X'].map((name, number) => ({ name, number })) }],
  messageType: [
    {
      name: 'Ticket',
      nestedType: [entry('LabelsEntry', Type.STRING, Type.STRING), entry('VotesEntry', Type.INT64, Type.INT32)],
      field: [
        member('status', 1, Type.ENUM, { typeName: '.Status' }),
        member('serial', 2, Type.UINT64),
        member('labels', 3, Type.MESSAGE, { typeName: '.Ticket.LabelsEntry', label: Label.REPEATED }),
        member('votes', 4, Type.MESSAGE, { typeName: '.Ticket.VotesEntry', label: Label.REPEATED }),
        member('parent', 5, Type.MESSAGE, { typeName: '.Ticket' }),
        member('note', 6, Type.STRING),
      ],
    },
  ],
};

/** A type with what only protobuf has. */
export const TICKET = Schema.of(
  defineType({
    name: 'Test::Ticket',
    protobuf: {
      descriptorSet: toBinary(FileDescriptorSetSchema, create(FileDescriptorSetSchema, { file: [ticketFile] })),
      messageName: 'Ticket',
    },
  }),
);

/** Valid until the schema scans another payload. */
export function subjectOf(fields, envelopeFields = {}, schema = SAMPLE) {
  const envelope = create(EnvelopeSchema, envelopeFields);
  return { payload: schema.scan(schema.encode(fields)), publisher: envelope.publisher, envelope: () => envelope };
}

/** True, false, or 'error' for a run-time error. */
export function outcome(text, subject, schema = SAMPLE) {
  const filter = compileFilter(text, schema);
  const matched = filter.matches(subject);
  return filter.errors > 0 && !matched ? 'error' : matched;
}
