import type { DescMessage, DescMethod } from '@bufbuild/protobuf';
import type { CloseSessionRequest } from '../../gen/ts/waybill/v1/session_service_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { describeCaller, isRefusal } from '../security/audit.js';
import type { RunningCall } from './call.js';
import type { Permission } from './permissions.js';
import { givesStream, type Rpc } from './rpc.js';

const LOOKS = /^(Get|List|Check|Describe|Explain|Follow|Watch)[A-Z]/;
const CHANGES =
  /^(Create|Update|Delete|Set|Subscribe|Unsubscribe|Disconnect|Clear|StartReplay|CancelReplay|CloseSession)/;

/** The fields that say what a request is about. No other is ever logged, so a new field cannot leak a secret. */
const TELLING = new Set([
  ...['name', 'names', 'id', 'client_id', 'queue', 'group', 'type', 'user', 'authenticator', 'subject', 'address'],
  ...['receipt', 'receipts', 'paths', 'delete_event_types', 'delete_client_groups', 'force', 'prune', 'dry_run'],
]);
const DEPTH = 2;
const SHOWN_ITEMS = 10;

/** An administrator's call is audited unless its verb only looks, and a client's if its verb changes a definition. */
export function isAudited({ name }: DescMethod, permission: Permission | undefined): boolean {
  if (permission === 'server-admin' || permission === 'broker-admin') return !LOOKS.test(name);
  return permission === 'client' && CHANGES.test(name);
}

/** Runs a handler and records who called it: with the outcome, or for a stream of responses, as it starts. */
export function withAudit(rpc: Rpc, input: unknown, call: RunningCall): unknown {
  const { server, caller } = call;
  // While nobody can be told apart, a trail would say no more than the rest of the log.
  if (!caller.connection.identity && !server.security.roles.secured) return rpc.handler(input, call);
  const facts = factsOfCall(rpc.method, input, call)?.join(', ');
  if (facts === undefined) return rpc.handler(input, call);
  // Only the name of a Broker that exists is logged: a request can hold any text there, of any length.
  const { broker = '' } = input as { broker?: string };
  const named = broker && server.brokers.has(broker) ? broker : '';
  const record = (outcome: string): void => {
    const log = server.log.about(call.brokers.at(0)?.name ?? named);
    log.info(
      'AUDIT',
      `${describeCaller(caller.connection)} called ${rpc.method.name}${facts && ` (${facts})`}${outcome}.`,
    );
  };
  if (givesStream(rpc.method)) {
    record('');
    return rpc.handler(input, call);
  }
  return new Promise((resolve) => resolve(rpc.handler(input, call))).then(
    (reply) => {
      record('');
      return reply;
    },
    (error: unknown) => {
      if (!isRefusal(error)) record(`, which failed with ${WaybillError.from(error).reason}`);
      throw error;
    },
  );
}

export function auditRefusal(method: DescMethod, error: WaybillError, call: RunningCall): void {
  if (!isRefusal(error)) return;
  call.server.security.refusals.record(call.caller?.connection ?? { address: call.address }, method.name, error);
}

/** Closing a session is recorded only if it destroys the client, which the request names by a secret token. */
function factsOfCall(method: DescMethod, input: unknown, call: RunningCall): string[] | undefined {
  if (method.name !== 'CloseSession') return factsOf(method.input, input, '', DEPTH);
  const request = input as CloseSessionRequest;
  if (!request.destroyClient) return undefined;
  const { client } = call.broker(request).sessions.byToken(request.session, call.caller);
  return [`client_id ${quote(client.id)}`, 'destroy_client true'];
}

function factsOf(schema: DescMessage, message: unknown, prefix: string, depth: number): string[] {
  return schema.fields.flatMap((field) => {
    const holder = message as Record<string, unknown>;
    const choice = field.oneof && (holder[field.oneof.localName] as { case?: string; value?: unknown } | undefined);
    const value = choice ? choice.case === field.localName && choice.value : holder[field.localName];
    if (!value || field.fieldKind === 'map') return [];
    const all = field.fieldKind === 'list' ? (value as unknown[]) : [value];
    const items = all.slice(0, SHOWN_ITEMS);
    const more = all.length > items.length ? [`${all.length - items.length} more ${field.name}`] : [];
    const inner = field.message;
    if (inner && depth > 1) {
      return [...items.flatMap((item) => factsOf(inner, item, `${field.name}.`, depth - 1)), ...more];
    }
    if (inner || !TELLING.has(field.name) || items.length === 0) return [];
    const shown = items.map((item) => (typeof item === 'string' ? quote(item) : String(item)));
    return [`${prefix}${field.name} ${shown.join(' ')}`, ...more];
  });
}
