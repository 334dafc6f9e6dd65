import { isDeepStrictEqual } from 'node:util';
import { type EventType, Protection } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { type Effect, EFFECTS, type Finding } from './change-effects.js';
import { enumChanges } from './enum-changes.js';
import { pathTo } from './field-path.js';
import { History } from './history.js';
import { Layout } from './layout.js';
import { zeroOf } from './scalars.js';
import { shapeOfType } from './schema.js';
import { type FieldShape, innermost, type MessageShape, shapeName } from './shape.js';
import { fitOf } from './widening.js';

/** One difference between two definitions of a type, and what it does to programs that still have the old one. */
export interface FieldChange extends Effect {
  readonly path: string;
  readonly number: number;
  /** Completes a sentence whose subject is the field. */
  readonly change: string;
}

/** Two versions of one message, with what it was before that. */
interface Pair {
  readonly before: MessageShape;
  readonly after: MessageShape;
  readonly history: History;
  readonly path: string;
}

/** Compares two definitions field by field, whether they are ADL or protobuf messages. */
export function compareTypes(previous: EventType, next: EventType, history = History.NONE): FieldChange[] {
  const changes: FieldChange[] = [];
  const pending: Pair[] = [{ before: shapeOfType(previous), after: shapeOfType(next), history, path: '' }];
  const compared = new Map<MessageShape, Set<MessageShape>>();
  for (const pair of pending) {
    const { before, after, history } = pair;
    const partners = compared.get(before) ?? new Set();
    if (partners.has(after)) continue;
    compared.set(before, partners.add(after));
    const note = ({ name, number }: FieldShape, [change, effect]: Finding): void =>
      void changes.push({ path: pathTo(pair.path, name), number, change, ...effect });
    for (const field of after.fields) {
      const old = before.byNumber.get(field.number) ?? revivedBy(field, pair);
      for (const finding of findingsOf(field, old, pair)) note(field, finding);
      if (!old || fitOf(field.shape, old.shape) === 'different') continue;
      const [from, to] = [innermost(old.shape), innermost(field.shape)];
      if (from.kind !== 'message' || to.kind !== 'message') continue;
      pending.push({
        before: from,
        after: to,
        history: history.within(field.number),
        path: pathTo(pair.path, field.name),
      });
    }
    for (const old of before.fields) {
      if (!after.byNumber.has(old.number) && !after.byName.has(old.name)) note(old, ['is removed', EFFECTS.removed]);
    }
  }
  return changes;
}

/** Whether a change needs force in a type that has these protections. */
export function isRefused(change: Effect, ...protections: Protection[]): boolean {
  const protects = (side: Protection): boolean => protections.includes(side) || protections.includes(Protection.BOTH);
  if (change.misread) return true;
  return (
    (change.breaksPublishers && protects(Protection.PUBLISHERS)) ||
    (change.breaksConsumers && protects(Protection.CONSUMERS))
  );
}

export function describeChange({ path, number, change }: FieldChange): string {
  return `The field ${path} (number ${number}) ${change}.`;
}

/** A change and its effects, as a plan or a check prints them. */
export function changeLines(change: FieldChange): string[] {
  const { publishers, consumers, breaksPublishers, breaksConsumers } = change;
  const line = (who: string, breaks: boolean, effect: string): string =>
    `  Old ${who}${breaks ? ' break' : ''}: ${effect}.`;
  return [
    describeChange(change),
    line('publishers', breaksPublishers, publishers),
    line('consumers', breaksConsumers, consumers),
  ];
}

function revivedBy({ number, name, shape }: FieldShape, { before, history }: Pair): FieldShape | undefined {
  return before.isRetired(number) ? history.revived(number, name, shape) : undefined;
}

function* findingsOf(field: FieldShape, old: FieldShape | undefined, pair: Pair): Generator<Finding, void, void> {
  const { before, after } = pair;
  if (field.presence === 'required' && before.byNumber.get(field.number)?.presence !== 'required') {
    return yield ['is newly required', EFFECTS.required];
  }
  if (!old && before.isRetired(field.number)) return yield ['takes a number that was retired', EFFECTS.misread];
  const namesake = before.byName.get(field.name);
  if (namesake && namesake.number !== field.number) return yield movedFrom(namesake, field, pair);
  if (!old) return yield added(field, pair);
  const fit = fitOf(field.shape, old.shape);
  if (fit !== 'same') yield [retyping(old, field), EFFECTS[fit === 'different' ? 'misread' : fit]];
  if (fit === 'different') return;
  if (Boolean(old.group) !== Boolean(field.group))
    return yield ['changes between a group and a message', EFFECTS.misread];
  if (!before.byNumber.has(field.number)) yield ['comes back as it was', EFFECTS.revived];
  if (old.name !== field.name) yield [`was named ${pathTo('', old.name)}`, EFFECTS.renamed];
  else if (old.jsonName && field.jsonName && old.jsonName !== field.jsonName)
    yield [`had the JSON name ${old.jsonName}`, EFFECTS.renamed];
  yield* presenceChanges(old, field);
  yield* oneofChanges(old, field, before, after);
  const [from, to] = [innermost(old.shape), innermost(field.shape)];
  if (from.kind === 'enum' && to.kind === 'enum') yield* enumChanges(from, to, () => pair.history.at(field.number));
  if (from.kind === 'message' && to.kind === 'message' && jsonFormOf(from) !== jsonFormOf(to))
    yield [retyping(old, field), EFFECTS.reshaped];
}

function retyping(old: FieldShape, field: FieldShape): string {
  return `was ${shapeName(old.shape)} and is now ${shapeName(field.shape)}`;
}

/** A name that moves is misread if either number means another field on the other side. Otherwise its values are lost. */
function movedFrom(old: FieldShape, field: FieldShape, { before, after }: Pair): Finding {
  const change = `had the number ${old.number}`;
  if (after.byNumber.has(old.number) || before.byNumber.has(field.number)) return [change, EFFECTS.misread];
  const fit = fitOf(field.shape, old.shape);
  // The Broker numbers the fields of a struct, and may have to renumber one. In a .proto file that is a slip.
  if (fit !== 'different' && after.name !== '') return [change, EFFECTS.misread];
  return [
    fit === 'same' ? change : `${retyping(old, field)}, and so retires the number ${old.number}`,
    EFFECTS.renumbered,
  ];
}

function added(field: FieldShape, { before, after, history }: Pair): Finding {
  const past = before.retiredNames.includes(field.name) ? history.named(field.name) : [];
  const same = after.name !== '' && past.find(({ shape }) => fitOf(field.shape, shape) !== 'different');
  return same ? [`had the number ${same.number} before it was removed`, EFFECTS.misread] : ['is added', EFFECTS.added];
}

function* presenceChanges(old: FieldShape, field: FieldShape): Generator<Finding, void, void> {
  const [was, is] = [old, field].map(({ defaultValue, shape }) => defaultValue ?? zeroOf(shape));
  if (!isDeepStrictEqual(was, is))
    yield [`has the default ${String(is)} in place of ${String(was)}`, EFFECTS.redefaulted];
  if (old.presence === 'required' && field.presence !== 'required') yield ['is no longer required', EFFECTS.optional];
  else if (old.presence === 'explicit' && field.presence === 'implicit')
    yield ['no longer tells zero from unset', EFFECTS.implicit];
  else if (old.presence === 'implicit' && field.presence === 'explicit')
    yield ['now tells zero from unset', EFFECTS.explicit];
}

function* oneofChanges(
  old: FieldShape,
  field: FieldShape,
  before: MessageShape,
  after: MessageShape,
): Generator<Finding, void, void> {
  if (old.oneof === undefined && field.oneof === undefined) return;
  const exclude = (a: FieldShape, b: FieldShape): boolean => a.oneof !== undefined && a.oneof === b.oneof;
  const earlier = after.fields.filter(({ number }) => number < field.number && before.byNumber.has(number));
  const differing = earlier.filter(
    (other) => exclude(field, other) !== exclude(old, before.byNumber.get(other.number)!),
  );
  const joined = differing.find((other) => exclude(field, other));
  if (joined) yield [`could be set together with ${joined.name}, and now cannot`, EFFECTS.misread];
  else if (differing.length > 0) yield [`can now be set together with ${differing[0].name}`, EFFECTS.split];
}

/** Empty for a message that JSON shows by its fields. */
function jsonFormOf(message: MessageShape): string {
  const { role, jsonForm, isAny } = Layout.of(message);
  return jsonForm || isAny ? message.name : role === 'message' ? '' : role;
}
