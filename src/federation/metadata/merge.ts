import { type DescMessage, equals, type MessageShape } from '@bufbuild/protobuf';
import { type ClientGroup, ClientGroupSchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { type EventType, EventTypeSchema, type Field } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { TYPE_LIST_NAMES } from '../../broker/catalog/group-rules.js';
import { defineType } from '../../schema/define-type.js';
import { kindOf, type Members } from '../../schema/field-shapes.js';
import { fitOf } from '../../schema/widening.js';

// What a Broker makes of a definition that has beaten its own. The result depends on the two definitions alone, and
// merging it again changes nothing, so members that merge apart still end alike.

const NO_MEMBERS: Members = { fields: [], retiredNumbers: [], retiredNames: [] };

/** Whether two types, or two groups, are the same but for their times, which each Broker keeps for itself. */
export function alike<Schema extends DescMessage>(
  schema: Schema,
  a: MessageShape<Schema>,
  b: MessageShape<Schema>,
): boolean {
  const undated = { createTime: undefined, updateTime: undefined };
  return equals(schema, { ...a, ...undated }, { ...b, ...undated });
}

/**
 * The winner, with every field number retired that it uses for one thing and `own` for another.
 *
 * @param apart Whether the two were edited apart. A number with two names is then a clash, and not a renaming.
 * @returns Undefined if the winner cannot follow `own` at all, and must replace it.
 */
export function mergeType(winner: EventType, own: EventType, apart: boolean): EventType | undefined {
  const members = winner.protobuf || own.protobuf ? {} : mergeMembers(winner, own, apart);
  const notes = apart
    ? { description: winner.description || own.description, infosets: { ...own.infosets, ...winner.infosets } }
    : {};
  try {
    return defineType({ ...winner, ...members, ...notes }, own);
  } catch {
    return undefined;
  }
}

function mergeMembers(winner: Members, own: Members, apart: boolean): Members {
  const byNumber = new Map(own.fields.map((field) => [field.number, field]));
  const retired = new Set([...winner.retiredNumbers, ...own.retiredNumbers]);
  const fields = winner.fields.map((field): Field => {
    const rival = byNumber.get(field.number);
    const sameKind = rival && ['same', 'wider'].includes(fitOf(kindOf(field), kindOf(rival)));
    if (rival && (!sameKind || (apart && rival.name !== field.name))) retired.add(field.number);
    if (!retired.has(field.number)) return { ...field, ...mergeMembers(field, rival ?? NO_MEMBERS, apart) };
    return unnumbered(field);
  });
  return { fields, retiredNumbers: [...retired], retiredNames: winner.retiredNames };
}

/** A field that is to be numbered afresh, with all that is in it. */
function unnumbered(field: Field): Field {
  return { ...field, number: 0, fields: field.fields.map(unnumbered) };
}

/**
 * The winner without the types that are gone. If the two were created apart with different fixed settings, the more
 * durable of each holds, since the loser's clients are destroyed with it.
 */
export function mergeGroup(
  winner: ClientGroup,
  own: ClientGroup | undefined,
  exists: (type: string) => boolean,
): ClientGroup {
  const group = { ...winner };
  for (const list of TYPE_LIST_NAMES) group[list] = winner[list].filter(exists);
  // In both enums, the durable value is the lower.
  if (own && own.lifeCycle < group.lifeCycle) group.lifeCycle = own.lifeCycle;
  if (own && own.storageType < group.storageType) group.storageType = own.storageType;
  return group;
}

/** The fields in which two types disagree, for a join. What only one side says in words is no disagreement. */
export function typeDifferences(ours: EventType, theirs: EventType): string[] {
  const differences = differingFields(EventTypeSchema, filled(ours, theirs), filled(theirs, ours));
  const layout = ['fields', 'protobuf', 'revision', 'retired_numbers', 'retired_names'];
  const rest = differences.filter((field) => !layout.includes(field));
  return ours.revision === theirs.revision ? rest : ['fields or their numbers', ...rest];
}

/** Whether two types are alike, but for what only one of them says in words. A merge of the two then loses nothing. */
export function alikeButForNotes(a: EventType, b: EventType): boolean {
  return alike(EventTypeSchema, filled(a, b), filled(b, a));
}

/** A type with the description and the infosets that it lacks and the other has. */
function filled(type: EventType, other: EventType): EventType {
  return {
    ...type,
    description: type.description || other.description,
    infosets: { ...other.infosets, ...type.infosets },
  };
}

export function groupDifferences(ours: ClientGroup, theirs: ClientGroup): string[] {
  const description = ours.description && theirs.description ? ours.description : theirs.description;
  return differingFields(ClientGroupSchema, { ...ours, description }, theirs);
}

function differingFields<Schema extends DescMessage>(
  schema: Schema,
  a: MessageShape<Schema>,
  b: MessageShape<Schema>,
): string[] {
  if (alike(schema, a, b)) return [];
  const valueOf = (name: string): unknown => (b as Record<string, unknown>)[name];
  return schema.fields
    .filter(({ localName }) => !alike(schema, a, { ...a, [localName]: valueOf(localName) }))
    .map(({ name }) => name);
}
