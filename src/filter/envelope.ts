import type { Timestamp } from '@bufbuild/protobuf/wkt';
import { MessageShape, type Shape } from '../schema/shape.js';
import type { Subject } from './subject.js';
import { integerOf, type Value } from './value.js';

/** Reads one path of a subject, by the rules of a payload's `PathReader`. Undefined: an index is out of range. */
export interface SubjectReader {
  readonly value: (subject: Subject) => Value | undefined;
  readonly isSet: (subject: Subject) => boolean;
  readonly size: (subject: Subject) => number | undefined;
}

/** A field by its name, or a subscript. */
export type Step = string | { readonly at: Value | (() => Value) };

const STRING = { kind: 'string' } as const;
const INT = { kind: 'int32' } as const;
const DATE = { kind: 'date' } as const;

function struct(fields: Record<string, Shape>, synonyms: Record<string, string> = {}): MessageShape {
  const message = new MessageShape();
  for (const [name, shape] of Object.entries(fields)) {
    const field = { name, shape, number: message.fields.length + 1, presence: 'implicit' } as const;
    message.add(field);
    if (name in synonyms) message.byName.set(synonyms[name], field);
  }
  return message;
}

/** What `_env` holds: the fields of an Envelope by their JSON names, and by their names in webMethods Broker. */
export const ENVELOPE = struct(
  {
    destination: STRING,
    tag: INT,
    trackId: STRING,
    replyTo: STRING,
    errorsTo: STRING,
    appSequence: INT,
    appLastSequence: INT,
    orderingKey: STRING,
    headers: { kind: 'map', key: STRING, value: STRING },
    eventId: STRING,
    publisher: STRING,
    publisherIdentity: struct({ user: STRING, authenticator: STRING }),
    receiveTime: DATE,
    sequence: { kind: 'uint64' },
    route: { kind: 'list', element: struct({ territory: STRING, broker: STRING, time: DATE }) },
  },
  {
    destination: 'destId',
    appSequence: 'appSeqn',
    appLastSequence: 'appLastSeqn',
    publisher: 'pubId',
    receiveTime: 'recvTime',
    sequence: 'pubSeqn',
  },
);

const OUT_OF_RANGE = Symbol('out of range');

export function decodesEnvelope(steps: readonly Step[]): boolean {
  return steps[0] !== 'publisher';
}

/** @param shape What the steps lead to. */
export function envelopeReader(steps: readonly Step[], shape: Shape): SubjectReader {
  const find = decodesEnvelope(steps)
    ? (subject: Subject) => steps.reduce<unknown>(follow, subject.envelope())
    : (subject: Subject) => subject.publisher;
  const isEntry = typeof steps.at(-1) === 'object';
  return {
    value: (subject) => {
      const found = find(subject);
      return found === OUT_OF_RANGE ? undefined : valueOf(found, shape);
    },
    isSet: (subject) => {
      const found = find(subject);
      if (found === undefined || found === OUT_OF_RANGE) return false;
      if (shape.kind === 'list' || shape.kind === 'map') return Object.keys(found as object).length > 0;
      return isEntry || (found !== '' && found !== 0n);
    },
    size: (subject) => Object.keys(find(subject) as object).length,
  };
}

function follow(holder: unknown, step: Step): unknown {
  if (holder === undefined || holder === OUT_OF_RANGE) return holder;
  const key = typeof step === 'string' ? step : typeof step.at === 'function' ? step.at() : step.at;
  // Only own properties count: no event has the header "constructor" unless it was given one.
  if (Object.hasOwn(holder as object, key as string)) return (holder as Record<string, unknown>)[key as string];
  return Array.isArray(holder) ? OUT_OF_RANGE : undefined;
}

function valueOf(found: unknown, shape: Shape): Value {
  if (found === undefined) return shape.kind === 'string' ? '' : 0;
  if (shape.kind !== 'date') return typeof found === 'bigint' ? integerOf(found) : (found as Value);
  const { seconds, nanos } = found as Timestamp;
  return Number(seconds) * 1000 + Math.floor(nanos / 1e6);
}
