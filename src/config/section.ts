import type { BrokerConfiguration, Configuration } from '../../gen/ts/waybill/v1/config_pb.js';
import type { FederatedBroker } from '../federation/federation.js';
import type { Caller } from '../security/caller.js';
import type { Server } from '../server/server.js';
import type { Plan } from './plan.js';
import type { Source } from './source.js';

/** One pass over a file: the trial that precedes an apply, or the apply itself. */
export interface Job {
  readonly server: Server;
  /** Unset when the server applies a file to itself. */
  readonly caller: Caller | undefined;
  readonly source: Source;
  readonly plan: Plan;
  readonly replace: boolean;
  readonly prune: boolean;
  readonly force: boolean;
  readonly dryRun: boolean;
}

/** A part of a configuration that is read and changed as one. */
export interface Section<Holder, Target> {
  /** Whether a file has anything for it. If not, it is no step of the apply, and a lone step needs no trial. */
  concerns?(wanted: Holder): boolean;
  /** Sets the section's own fields of `into` to how things stand. */
  export(target: Target, into: Holder): void;
  /**
   * Brings the target to what the file says, whole or not at all, and notes in the plan what that takes. What stands in
   * the way goes to `job.source` as errors. In a dry run it does all that, but changes nothing.
   */
  apply(target: Target, wanted: Holder, job: Job): Promise<void>;
}

export type BrokerSection = Section<BrokerConfiguration, FederatedBroker>;
export type ServerSection = Section<Configuration, Server>;
