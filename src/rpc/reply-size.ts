import { type DescMessage, type MessageShape, toBinary } from '@bufbuild/protobuf';
import { LIMITS } from '../base/limits.js';

export function sizeOf<Schema extends DescMessage>(schema: Schema): (message: MessageShape<Schema>) => number {
  return (message) => toBinary(schema, message).length;
}

/** The first messages of a list, as many as fit a reply, and at least one. */
export function thatFit<Schema extends DescMessage>(
  schema: Schema,
  all: MessageShape<Schema>[],
): MessageShape<Schema>[] {
  const size = sizeOf(schema);
  let bytes = 0;
  const end = all.findIndex((message, index) => (bytes += size(message)) > LIMITS.replyBytes && index > 0);
  return end < 0 ? all : all.slice(0, end);
}
