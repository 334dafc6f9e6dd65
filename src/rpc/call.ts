import type { Broker } from '../broker/broker.js';
import type { WaybillError } from '../errors.js';
import type { Caller } from '../security/caller.js';
import type { Server } from '../server/server.js';
import type { Call } from './service.js';

/** A call in progress. A transport makes one for each, and aborts it when the caller has gone. */
export class RunningCall implements Call {
  /** Set by the dispatcher before any handler sees the call. */
  caller!: Caller;
  /** Why the call was aborted, if it was. */
  aborted?: WaybillError;
  private controller?: AbortController;

  constructor(readonly server: Server) {}

  /** Made on first use: most unary calls never ask, and a signal costs as much as their own work. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.aborted) this.controller.abort(this.aborted);
    return this.controller.signal;
  }

  abort(reason: WaybillError): void {
    this.aborted ??= reason;
    this.controller?.abort(this.aborted);
  }

  broker({ broker, session }: { readonly broker: string; readonly session?: string }): Broker {
    return session ? this.server.brokers.ofSession(session) : this.server.brokers.get(broker);
  }
}
