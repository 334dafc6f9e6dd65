import { quote, WaybillError } from '../base/errors.js';
import type { Feature } from '../base/feature-set.js';
import type { Broker } from '../broker/broker.js';
import type { FederatedBroker } from '../federation/federation.js';
import type { Caller } from '../security/caller.js';
import type { Server } from '../server/server.js';
import type { Call } from './service.js';

/** A call in progress. A transport makes one for each, and aborts it when the caller has gone. */
export class RunningCall implements Call {
  /** Set by the dispatcher before any handler sees the call. */
  caller!: Caller;
  /** Where the call comes from, which is known even if the caller is refused. */
  address = '';
  /** The caller's features, as its header has them. */
  featuresHeader = '';
  /** Why the call was aborted, if it was. */
  aborted?: WaybillError;
  /** Throws unless the caller holds the role that the call needs. Unset if it needs none. */
  checkRole?: () => void;
  /** The Brokers that the call has reached. */
  readonly brokers: Broker[] = [];
  private controller?: AbortController;

  constructor(readonly server: Server) {}

  /** Made on first use: most unary calls never ask, and a signal costs as much as their own work. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.aborted) this.controller.abort(this.aborted);
    return this.controller.signal;
  }

  declares({ name }: Feature): boolean {
    return this.featuresHeader.split(',').some((listed) => listed.trim() === name);
  }

  abort(reason: WaybillError): void {
    this.aborted ??= reason;
    this.controller?.abort(this.aborted);
  }

  broker({ broker, session }: { readonly broker: string; readonly session?: string }): FederatedBroker {
    const found = session ? this.server.brokers.ofSession(session) : this.server.brokers.get(broker);
    if (broker && broker !== found.name) {
      const message = `The session is of the Broker ${quote(found.name)}, but the request names ${quote(broker)}.`;
      throw new WaybillError('INVALID_ARGUMENT', message, { field: 'broker' });
    }
    if (!this.brokers.includes(found)) this.brokers.push(found);
    // Whichever way a handler comes by a Broker, the caller must hold the role there.
    this.checkRole?.();
    return found;
  }
}
