import type { CompletionContext, CompletionResult } from '@codemirror/autocomplete';
import { type Diagnostic, linter } from '@codemirror/lint';
import type { Extension } from '@codemirror/state';
import type { EditorView } from '@codemirror/view';
import { useMemo } from 'preact/hooks';
import { ClientGroupSchema, QueueLimitSchema, RetryPolicySchema } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { ClientSchema, SubscriptionSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import { type EventType, EventTypeSchema, FieldType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { api } from '../api.js';
import { useEventTypes } from '../catalog.js';
import { diagnosticAt, offsetAt } from './errors.js';
import { completePath } from './filter.js';
import { tokenLanguage } from './tokens.js';

const BLOCKS = ['eventtype', 'clientgroup', 'client', 'subscription', 'broker', 'server', 'security', 'infoset'];
const FIELD_TYPES = Object.keys(FieldType).flatMap((name) => (/^\d|UNSPEC/.test(name) ? [] : name.toLowerCase()));
/** ADL names a property as JSON does. These are the fields that it has no property for. */
const NO_PROPERTY = /Time$|^(name|id|type|fields|revision|systemDefined|temporary|accessLabel|subscriptions|infosets)$/;
const PROPERTIES = [
  EventTypeSchema,
  ClientGroupSchema,
  RetryPolicySchema,
  QueueLimitSchema,
  ClientSchema,
  SubscriptionSchema,
]
  .flatMap(({ fields }) => fields.map(({ jsonName }) => jsonName))
  .filter((name) => !NO_PROPERTY.test(name));

const ADL = tokenLanguage(BLOCKS, FIELD_TYPES);
const CHECK = linter(check);

/** A configuration file. The server checks it as it is typed. */
export function useAdl(): Extension {
  const types = useEventTypes().value ?? [];
  return useMemo(() => {
    const autocomplete = (context: CompletionContext): CompletionResult | null => complete(context, types);
    return [ADL, CHECK, ADL.data.of({ autocomplete })];
  }, [types.map(({ name, revision }) => name + revision).join()]);
}

function complete(context: CompletionContext, types: readonly EventType[]): CompletionResult | null {
  const before = context.state.sliceDoc(Math.max(0, context.pos - 1000), context.pos);
  const subscribed = /subscription\s+(\S+)\s*\{[^}]*filter\s*=\s*"(?:[^"\\]|\\.)*$/i.exec(before)?.[1];
  if (subscribed)
    return completePath(
      context,
      types.filter(({ name }) => name === subscribed),
    );
  const typed = context.matchBefore(/[\p{L}][\p{L}\d_:]*/u);
  const inText = /"|\/\//.test(before.slice(before.lastIndexOf('\n') + 1).replace(/"(?:[^"\\]|\\.)*"/g, ''));
  if (inText || (!typed && !context.explicit)) return null;
  const words = new Set([...BLOCKS, ...FIELD_TYPES, ...PROPERTIES, ...types.map(({ name }) => name)]);
  return { from: typed?.from ?? context.pos, options: [...words].map((label) => ({ label })) };
}

/** If the check cannot be made, nothing is marked, and the plan says why. */
async function check({ state: { doc } }: EditorView): Promise<Diagnostic[]> {
  const reply =
    doc.length > 0 && (await api.config.checkConfig({ file: { text: doc.toString() } }).catch(() => undefined));
  const errors = reply ? reply.errors.filter(({ line }) => line > 0) : [];
  return errors.map(({ line, column, message }) => diagnosticAt(doc, offsetAt(doc, line, column), message));
}
