import type { DescMethod } from '@bufbuild/protobuf';
import { realmOf } from '../broker/clients/admission.js';
import { WaybillError } from '../base/errors.js';
import type { Role } from '../security/roles.js';
import type { RunningCall } from './call.js';
import { decodeRequest, type Rpc, takesStream } from './rpc.js';

interface BrokerRequest {
  readonly broker?: string;
  readonly session?: string;
}

/**
 * Holds a call to its entry in the permission table, and returns the input to give its handler.
 *
 * A Broker's administrator passes only where the request says which Broker it means. That is checked before the
 * handler sees the request, and again for each Broker that the handler asks the call for.
 */
export function authorize(rpc: Rpc, input: unknown, call: RunningCall): unknown {
  const { method, permission } = rpc;
  if (!permission) {
    throw new WaybillError('PERMISSION_DENIED', `${method.name} has no permission entry, so nobody may call it.`);
  }
  if (permission === 'anyone' || permission === 'client') return input;

  const { roles } = call.server.security;
  if (permission === 'server-admin' || !isAboutBroker(method)) {
    call.checkRole = () => roles.require(call.caller, permission, method.name);
    call.checkRole();
    return input;
  }
  call.checkRole = () => requireOnBrokers(call, permission, method);
  if (roles.holds(call.caller, permission)) return input;
  if (takesStream(method)) {
    call.checkRole();
    return checked(rpc, input as AsyncIterable<unknown>, call);
  }
  const { broker = '', session } = fieldsOf(rpc, input);
  call.broker({ broker, session });
  return input;
}

/** Aborts a running call whose caller would not be let in now. */
export function review(call: RunningCall): void {
  // It is still being authenticated, and that goes by the new rules.
  if (!call.caller) return;
  try {
    const refusal = call.server.security.gate.refusalOf(call.caller);
    if (refusal) throw refusal;
    call.checkRole?.();
  } catch (error) {
    call.abort(WaybillError.from(error));
  }
}

export function isAboutBroker({ input }: DescMethod): boolean {
  return input.fields.some(
    ({ name, fieldKind }) => (name === 'broker' || name === 'session') && fieldKind === 'scalar',
  );
}

/** Until a stream has named its Broker, the role on any one will do. */
function requireOnBrokers({ server, caller, brokers }: RunningCall, role: Role, method: DescMethod): void {
  const { roles } = server.security;
  for (const broker of brokers) roles.require(caller, role, method.name, realmOf(broker));
  if (brokers.length > 0 || roles.holds(caller, role)) return;
  const holdsSomewhere = server.brokers.all().some((broker) => roles.holds(caller, role, realmOf(broker)));
  if (!holdsSomewhere) roles.require(caller, role, method.name);
}

/** The first request of a stream says which Broker it means. A later one may leave that out. */
async function* checked(rpc: Rpc, requests: AsyncIterable<unknown>, call: RunningCall): AsyncGenerator<unknown> {
  let first = true;
  for await (const request of requests) {
    const { broker = '', session } = fieldsOf(rpc, request);
    if (first || broker || session) call.broker({ broker, session });
    first = false;
    yield request;
  }
}

function fieldsOf(rpc: Rpc, request: unknown): BrokerRequest {
  return (rpc.raw ? decodeRequest({ ...rpc, raw: false }, request as Buffer) : request) as BrokerRequest;
}
