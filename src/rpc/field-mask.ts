import { clone, create, type DescField, type DescMessage, type MessageShape } from '@bufbuild/protobuf';
import { reflect, type ReflectMessage } from '@bufbuild/protobuf/reflect';
import type { FieldMask } from '@bufbuild/protobuf/wkt';
import { quote, WaybillError } from '../base/errors.js';

/**
 * A copy of `current` in which the fields that `mask` names are as in `update`. A named field that `update` leaves unset
 * is cleared, and lists and maps are replaced whole. A path may reach into a message (`limits.max_length`).
 *
 * @param fixed Paths that an update may not name, such as the resource's own name and what is output only.
 * @param field What the request calls the mask.
 */
export function applyMask<Schema extends DescMessage>(
  schema: Schema,
  current: MessageShape<Schema>,
  update: MessageShape<Schema> | undefined,
  mask: FieldMask | undefined,
  fixed: readonly string[] = [],
  field = 'update_mask',
): MessageShape<Schema> {
  if (!mask?.paths.length) throw badMask(field, `is empty. Name what to change: ${choices(schema, fixed)}.`);
  const next = clone(schema, current);
  for (const path of mask.paths) {
    if (fixed.some((name) => path === name || path.startsWith(`${name}.`))) {
      throw badMask(field, `names ${quote(path)}, which cannot be changed.`);
    }
    copy(reflect(schema, update ?? create(schema)), reflect(schema, next), fieldsOn(schema, path, fixed, field));
  }
  return next;
}

function fieldsOn(schema: DescMessage, path: string, fixed: readonly string[], maskField: string): DescField[] {
  let parent: DescMessage | undefined = schema;
  return path.split('.').map((name) => {
    const field: DescField | undefined = parent?.fields.find((candidate) => candidate.name === name);
    if (!field) {
      const cure = parent ? `Choose from: ${choices(parent, parent === schema ? fixed : [])}` : 'Name the whole field';
      throw badMask(maskField, `names ${quote(path)}, which ${schema.name} does not have. ${cure}.`);
    }
    // A time or a JSON document is one value to a caller, although protobuf makes a message of it.
    const hasParts = field.fieldKind === 'message' && !field.message.typeName.startsWith('google.protobuf.');
    parent = hasParts ? field.message : undefined;
    return field;
  });
}

function copy(from: ReflectMessage, to: ReflectMessage, [field, ...rest]: DescField[]): void {
  if (rest.length === 0 || field.fieldKind !== 'message') {
    if (from.isSet(field)) to.set(field, from.get(field));
    else to.clear(field);
  } else if (from.isSet(field) || to.isSet(field)) {
    const inner = to.get(field);
    copy(from.get(field), inner, rest);
    to.set(field, inner);
  }
}

function choices(schema: DescMessage, fixed: readonly string[]): string {
  return schema.fields.flatMap(({ name }) => (fixed.includes(name) ? [] : [name])).join(', ');
}

function badMask(field: string, fault: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `${field} ${fault}`, { field });
}
