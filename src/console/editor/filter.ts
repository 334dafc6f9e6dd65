import type { Completion, CompletionContext, CompletionResult } from '@codemirror/autocomplete';
import type { Extension } from '@codemirror/state';
import { type EventType, type Field, FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { isPlainName } from '../../base/plain-name.js';
import { tokenLanguage } from './tokens.js';

const FILTER = tokenLanguage(['and', 'or', 'not', 'true', 'false']);

const ENVELOPE_PATHS = ['trackId', 'eventId', 'orderingKey', 'publisher', 'receiveTime', 'destination', 'headers'].map(
  (name) => ({ label: `_env.${name}`, detail: 'envelope', boost: -1 }),
);

/** A filter on events of any of these types. */
export function filterOn(types: readonly EventType[]): Extension {
  const autocomplete = (context: CompletionContext): CompletionResult | null => {
    const before = context.state.sliceDoc(0, context.pos);
    const inString = /["']/.test(before.replace(/"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/g, ''));
    return inString ? null : completePath(context, types);
  };
  return [FILTER, FILTER.data.of({ autocomplete })];
}

export function completePath(context: CompletionContext, types: readonly EventType[]): CompletionResult | null {
  const typed = context.matchBefore(/[\p{L}_`][\p{L}\d_.`[\]]*/u);
  if (!typed && !context.explicit) return null;
  const paths = new Map(types.flatMap(({ fields }) => pathsOf(fields)).map((path) => [path.label, path]));
  return { from: typed?.from ?? context.pos, options: [...paths.values(), ...ENVELOPE_PATHS] };
}

function pathsOf(fields: readonly Field[], prefix = ''): Completion[] {
  return fields.flatMap(({ name, type, dimensions, fields: members }) => {
    const label = prefix + (isPlainName(name) ? name : `\`${name}\``);
    const detail = FieldType[type].toLowerCase() + '[]'.repeat(dimensions);
    const inner = type === FieldType.STRUCT ? pathsOf(members, `${label}${'[0]'.repeat(dimensions)}.`) : [];
    return [{ label, detail }, ...inner];
  });
}
