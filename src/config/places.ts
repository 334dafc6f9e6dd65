import type { DescMessage, Message } from '@bufbuild/protobuf';
import { type Client, type Subscription, SubscriptionSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import type { EventType, Field } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { WaybillError } from '../base/errors.js';
import { namesIn } from '../schema/field-path.js';
import { valueOf } from './block.js';
import type { Source } from './source.js';

// The Broker's rules know nothing of files. Their errors name a field, a type or a filter, which is found here.

export type Facts = Readonly<Record<string, string | undefined>>;

/** Runs a rule, and notes its refusal at the place that the refusal's facts point to. */
export function attemptAt<T>(
  source: Source,
  place: (facts: Facts) => number | undefined,
  rule: () => T,
): T | undefined {
  if (source.full) return undefined;
  try {
    return rule();
  } catch (error) {
    if (!(error instanceof WaybillError)) throw error;
    source.error(place(error.metadata), error.message, error.reason);
    return undefined;
  }
}

/** The same for a rule about one record, whose refusal names a field of it. */
export function attemptOn(source: Source, schema: DescMessage, record: Message, rule: () => unknown): void {
  attemptAt(source, (facts) => placeInRecord(source, schema, record, facts), rule);
}

/** By `field`, a path such as `retry.backoff`, and by `type` within a list. */
export function placeInRecord(source: Source, schema: DescMessage, record: Message, facts: Facts): number | undefined {
  const [head, ...rest] = (facts.field ?? '').split('.');
  const field = schema.fields.find(({ name }) => name === head);
  const value = field && valueOf(record, field);
  if (field?.fieldKind === 'message' && value && rest.length > 0) {
    return placeInRecord(source, field.message, value as Message, { ...facts, field: rest.join('.') });
  }
  const item = Array.isArray(value) ? source.offsetOfItem(value, value.indexOf(facts.type)) : undefined;
  return item ?? source.offsetOf(record, field);
}

/** By `field`, a path through structs, or by a `name` that is not allowed. */
export function placeInType(source: Source, type: EventType, facts: Facts): number | undefined {
  let found: Field | undefined;
  for (const step of namesIn(facts.field ?? '') ?? []) {
    found = (found ?? type).fields.findLast(({ name }) => name === step) ?? found;
  }
  if (facts.name !== type.name) found ??= fieldNamed(type.fields, facts.name);
  return source.offsetOf(found ?? type);
}

function fieldNamed(fields: Field[], name: string | undefined): Field | undefined {
  for (const field of fields) {
    const found = field.name.slice(0, 300) === name ? field : fieldNamed(field.fields, name);
    if (found) return found;
  }
  return undefined;
}

/** The subscription that `type` and `filter` name. Facts hold only the start of a long one. */
export function subscriptionNamed(client: Client, { type, filter }: Facts): Subscription | undefined {
  return client.subscriptions.find((it) => it.type.slice(0, 300) === type && it.filter.slice(0, 300) === filter);
}

/** By `column`, within the filter, where the file has the filter as one string. */
export function placeInSubscription(source: Source, subscription: Subscription, facts: Facts): number | undefined {
  if (facts.column === undefined) return source.offsetOf(subscription);
  const start = source.offsetOf(subscription, SubscriptionSchema.field.filter);
  if (start === undefined || source.text[start] !== '"') return start;
  const character = /\\ud[89ab]..\\u....|\\u....|\\.|[^"]/iuy;
  character.lastIndex = start + 1;
  for (let column = 1; column < Number(facts.column); column++) if (!character.test(source.text)) return start;
  return character.lastIndex;
}
