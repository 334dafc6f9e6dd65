import { equals } from '@bufbuild/protobuf';
import { type EventType, ProtobufDefinitionSchema } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { shapeOfMembers } from './field-shapes.js';
import { generatedDefinition } from './generated-descriptor.js';

// A program of 0.1.0 takes a map or a json field for an empty struct, but reads both in a protobuf message.

/** A type that is defined field by field, as the message that it generates. Its revision stays. */
export function asProtobuf(type: EventType): EventType {
  const protobuf = generatedDefinition(type.name, shapeOfMembers(type), true);
  return { ...type, protobuf, fields: [], retiredNumbers: [], retiredNames: [] };
}

/** Undoes `asProtobuf`, for a program that sends back what it was given. */
export function withOwnFields(given: EventType, current: EventType | undefined): EventType {
  if (!given.protobuf || !current || current.protobuf || given.fields.length > 0) return given;
  if (
    given.revision !== current.revision ||
    !equals(ProtobufDefinitionSchema, given.protobuf, asProtobuf(current).protobuf!)
  )
    return given;
  return { ...given, protobuf: undefined, fields: current.fields };
}
