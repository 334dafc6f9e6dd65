import { WaybillError } from '../base/errors.js';
import { FEATURES_HEADER } from '../base/features.js';
import { atMostEachMinute } from '../base/log-throttle.js';
import type { OpenConnection } from '../server/connections.js';
import type { Server } from '../server/server.js';
import { auditRefusal, isAudited, withAudit } from './audit.js';
import { RunningCall } from './call.js';
import { authorize, review } from './guard.js';
import { permissionOf } from './permissions.js';
import type { Rpc } from './rpc.js';
import type { Implementation } from './service.js';

/** What every transport does between the network and a handler: admit the call, run it, and account for its failure. */
export class Dispatcher {
  /** By path, as in `/waybill.v1.EventService/Publish`. */
  readonly rpcs = new Map<string, Rpc>();
  private readonly running = new Set<RunningCall>();
  private readonly mayLogDefect: (key: string) => boolean;

  constructor(
    readonly server: Server,
    readonly services: readonly Implementation[],
  ) {
    this.mayLogDefect = atMostEachMinute(server.clock);
    for (const { service, handlers, raw } of services) {
      for (const method of service.methods) {
        this.rpcs.set(`/${service.typeName}/${method.name}`, {
          method,
          permission: permissionOf(method),
          audited: isAudited(method, permissionOf(method)),
          raw: raw.includes(method.localName),
          handler: handlers[method.localName],
        });
      }
    }
    server.onChange(() => {
      const { unavailable } = server;
      if (unavailable) for (const call of this.running) call.abort(unavailable);
    });
    server.security.onChange(() => this.running.forEach(review));
  }

  /** Each call that is begun must be ended. */
  begin(): RunningCall {
    const call = new RunningCall(this.server);
    this.running.add(call);
    return call;
  }

  end(call: RunningCall): void {
    this.running.delete(call);
  }

  /** Settles who is calling. It comes before the request is read, so that a stranger cannot make the server hold one. */
  async admit(
    call: RunningCall,
    connection: OpenConnection,
    header: (name: string) => string | undefined,
  ): Promise<void> {
    const refusal = connection.refusal ?? this.server.unavailable;
    if (refusal) throw refusal;
    call.address = connection.record.address;
    call.featuresHeader = header(FEATURES_HEADER) ?? '';
    call.caller = await this.server.security.gate.authenticate(
      connection,
      header('authorization'),
      header('waybill-renewal'),
    );
  }

  /** Runs the handler on a request or a stream of them, and returns what it returns. */
  invoke(rpc: Rpc, input: unknown, call: RunningCall): unknown {
    if (call.aborted) throw call.aborted;
    const allowed = authorize(rpc, input, call);
    return rpc.audited ? withAudit(rpc, allowed, call) : rpc.handler(allowed, call);
  }

  /** The error for the caller. A defect goes to the server log, and the caller learns nothing of its inside. */
  failure({ method }: Rpc, thrown: unknown, call: RunningCall): WaybillError {
    const abort = thrown instanceof Error && thrown.name === 'AbortError' ? call.aborted : undefined;
    const error = abort ?? WaybillError.from(thrown);
    auditRefusal(method, error, call);
    if (error.reason !== 'INTERNAL') return error;
    if (this.mayLogDefect(method.name)) {
      const cause = error.cause instanceof Error ? error.cause : error;
      this.server.log.alert('DEFECT', `${method.name} failed on a defect: ${cause.stack ?? cause.message}`);
    }
    return new WaybillError(
      'INTERNAL',
      `${method.name} failed on a defect in Waybill. The server log has the details.`,
    );
  }
}
