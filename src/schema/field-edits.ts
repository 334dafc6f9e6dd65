import { clone } from '@bufbuild/protobuf';
import {
  type EventType,
  EventTypeSchema,
  type Field,
  type FieldEdit,
  FieldSchema,
} from '../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { defineType, type Lineage } from './define-type.js';
import { parsePath } from './field-path.js';
import { hasMembers, type Members } from './field-shapes.js';

/** Applies edits in order, and returns the type as `defineType` completes it. The type passed in is not changed. */
export function editFields(type: EventType, edits: readonly FieldEdit[], lineage?: Lineage): EventType {
  if (type.protobuf) {
    const message = `${type.name} is a protobuf message. Change its .proto file and import it again.`;
    throw new WaybillError('INVALID_ARGUMENT', message, { name: type.name });
  }
  // Each step is defined against the last, so that a field that is renamed and then set keeps its number.
  return edits.reduce((previous, edit) => {
    const draft = clone(EventTypeSchema, previous);
    apply(draft, edit);
    return defineType(draft, previous, lineage);
  }, type);
}

function apply(type: EventType, { path, action }: FieldEdit): void {
  const names = parsePath(path);
  const find = (members: Members, name: string): Field => {
    const field = members.fields.find((member) => member.name === name);
    if (field) return field;
    const where = name === path || path === '' ? '' : ` at ${quote(path)}`;
    throw new WaybillError('FIELD_NOT_FOUND', `${type.name} has no field ${quote(name)}${where}.`, { field: path });
  };
  const structAt = (steps: string[]): Members =>
    steps.reduce<Members>((members, name) => {
      const field = find(members, name);
      if (!hasMembers(field)) throw invalid(path, `needs ${quote(name)} to be a struct, and it is not`);
      return field;
    }, type);

  if (action.case === 'clearMembers' && action.value) return void (structAt(names).fields = []);
  if (action.case === 'order') {
    const struct = structAt(names);
    struct.fields = [...new Set([...action.value.names.map((name) => find(struct, name)), ...struct.fields])];
    return;
  }
  const name = names.pop();
  if (name === undefined) throw invalid(path, 'needs the path of a field');
  const struct = structAt(names);
  const others = struct.fields.filter((field) => field.name !== name);
  const place = (field: Field, index: number): void => {
    struct.fields = others.toSpliced(index < 0 ? others.length : index, 0, { ...clone(FieldSchema, field), name });
  };
  if (action.case === 'set')
    place(
      action.value,
      struct.fields.findIndex((field) => field.name === name),
    );
  else if (action.case === 'insert' && action.value.field) place(action.value.field, action.value.index);
  else if (action.case === 'rename') find(struct, name).name = action.value;
  else if (action.case === 'clear' && action.value) struct.fields.splice(struct.fields.indexOf(find(struct, name)), 1);
  else throw invalid(path, 'needs one of set, insert with a field, rename, order, clear and clear_members');
}

function invalid(path: string, fault: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `The edit of ${quote(path)} ${fault}.`, { field: path });
}
