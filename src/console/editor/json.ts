import type { CompletionContext, CompletionResult } from '@codemirror/autocomplete';
import { jsonLanguage, jsonParseLinter } from '@codemirror/lang-json';
import { syntaxTree } from '@codemirror/language';
import { linter } from '@codemirror/lint';
import type { Extension } from '@codemirror/state';
import { type Field, FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';

/** JSON that need not be one value, such as a sample on each line. */
export const ANY_JSON: Extension = jsonLanguage;

/** The fields of an event, with the names of its type offered wherever a key can stand. */
export function eventJson(fields: readonly Field[]): Extension {
  const autocomplete = (context: CompletionContext): CompletionResult | null => completeKey(context, fields);
  return [jsonLanguage, linter(jsonParseLinter()), jsonLanguage.data.of({ autocomplete })];
}

function completeKey(context: CompletionContext, fields: readonly Field[]): CompletionResult | null {
  const { state, pos } = context;
  const typed = context.matchBefore(/"?[^"\s{},:[\]]*/)!;
  const atKey = /[{,]\s*$/.test(state.sliceDoc(Math.max(0, typed.from - 200), typed.from));
  if (!atKey || (typed.text === '' && !context.explicit)) return null;

  const path: string[] = [];
  for (let node = syntaxTree(state).resolveInner(typed.from, -1); node.parent; node = node.parent) {
    const name = node.name === 'Object' || node.name === 'Array' ? node.parent.getChild('PropertyName') : null;
    if (name) path.unshift(state.sliceDoc(name.from + 1, name.to - 1));
  }
  const closed = state.sliceDoc(pos, pos + 1) === '"';
  const options = membersAt(fields, path).map(({ name, type }) => ({
    label: JSON.stringify(name),
    apply: closed ? JSON.stringify(name).slice(0, -1) : `${JSON.stringify(name)}: `,
    detail: FieldType[type].toLowerCase(),
  }));
  return { from: typed.from, options };
}

function membersAt(fields: readonly Field[], [first, ...rest]: (string | undefined)[]): readonly Field[] {
  if (first === undefined) return fields;
  const field = fields.find(({ name }) => name === first);
  // The next step into a map is one of its keys, and names no field.
  if (field?.type === FieldType.MAP) return rest.length > 0 ? membersAt(field.fields, rest.slice(1)) : [];
  return membersAt(field?.fields ?? [], rest);
}
