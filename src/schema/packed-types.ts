import type { DescMessage } from '@bufbuild/protobuf';
import { messagesIn } from './descriptor-set.js';
import { shapeOfDescriptor } from './descriptor-shapes.js';
import { Layout } from './layout.js';
import { MessageShape } from './shape.js';

/** The messages that an `Any` of one event type can hold: those of its descriptor set, and the well-known ones. */
export class PackedTypes {
  private messages: Map<string, DescMessage> | undefined;
  private readonly layouts = new Map<string, Layout>();

  constructor(private readonly descriptorSet: Uint8Array | undefined) {}

  /** @param typeUrl Such as `type.googleapis.com/shop.v1.Note`. Only what follows the last slash counts. */
  find(typeUrl: string): Layout | undefined {
    const name = typeUrl.slice(typeUrl.lastIndexOf('/') + 1);
    const message = (this.messages ??= messagesIn(this.descriptorSet)).get(name);
    if (message && !this.layouts.has(name)) {
      const isDate = name === 'google.protobuf.Timestamp';
      this.layouts.set(name, Layout.of(isDate ? { kind: 'date' } : shapeOfDescriptor(message)));
    }
    return this.layouts.get(name);
  }
}

/**
 * A message that JSON does not show by its fields stands under the key `value` of an `Any`. For such a one, this is a
 * message with that one field.
 */
export function holderOf(content: Layout): Layout | undefined {
  if (content.role === 'message' && !content.jsonForm && !content.isAny) return undefined;
  const shape = content.role === 'date' ? ({ kind: 'date' } as const) : content.shape;
  return Layout.of(new MessageShape().add({ name: 'value', number: 1, shape, presence: 'required' }));
}
