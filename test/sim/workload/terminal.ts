import { BackupService } from '../../../gen/ts/waybill/v1/backup_service_pb.js';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { ChangeService } from '../../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientGroupService } from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { EventLogService } from '../../../gen/ts/waybill/v1/event_log_service_pb.js';
import { EventService } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { GatewayService } from '../../../gen/ts/waybill/v1/gateway_service_pb.js';
import { HistoryService } from '../../../gen/ts/waybill/v1/history_service_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { ServerService } from '../../../gen/ts/waybill/v1/server_service_pb.js';
import { SessionService } from '../../../gen/ts/waybill/v1/session_service_pb.js';
import { TerritoryService } from '../../../gen/ts/waybill/v1/territory_service_pb.js';
import { TransactionService } from '../../../gen/ts/waybill/v1/transaction_service_pb.js';
import type { Op } from '../model/op.js';
import type { Node } from '../world/node.js';
import {
  type CallOptions,
  connect,
  type Connection,
  dial,
  type Reason,
  type Stub,
  WaybillError,
} from '../world/product.js';
import type { World } from '../world/world.js';

const SERVICES = {
  backups: BackupService,
  brokers: BrokerService,
  changes: ChangeService,
  clients: ClientService,
  eventLog: EventLogService,
  events: EventService,
  gateways: GatewayService,
  groups: ClientGroupService,
  history: HistoryService,
  queues: QueueService,
  server: ServerService,
  sessions: SessionService,
  territories: TerritoryService,
  transactions: TransactionService,
  types: EventTypeService,
};

export type Api = { [Name in keyof typeof SERVICES]: Stub<(typeof SERVICES)[Name]> };
export type Send<Reply> = (api: Api, options: CallOptions) => Promise<Reply>;

/** After these, a call may or may not have taken effect. After any other error, it has not. */
const IN_DOUBT: readonly Reason[] = ['UNREACHABLE', 'COMMIT_UNKNOWN', 'TIMED_OUT', 'CANCELLED', 'SERVER_STOPPING'];
/** No operation gives cause for these. */
const NEVER: readonly Reason[] = ['INTERNAL', 'STORE_DAMAGED', 'INVALID_ARGUMENT', 'UNSUPPORTED'];

/** One user's connection to a node. It records what became of each call. */
export class Terminal {
  readonly sdk: Connection;
  readonly api: Api;

  /** @param user Empty: anonymous. Everyone administers the simulator's servers. */
  constructor(
    private readonly world: World,
    readonly node: Node,
    readonly user = '',
  ) {
    this.sdk = connect(dial(node.address, { credentials: { user } }, world.programs.environment));
    const stubs = Object.entries(SERVICES).map(([name, service]) => [name, this.sdk.service(service)]);
    this.api = Object.fromEntries(stubs) as Api;
  }

  /** Starts the record of a call, so that the model can be given it before it is made. */
  begin(what: string): Op {
    return this.world.begin(this.node, what);
  }

  /**
   * Makes a call, and returns nothing if it fails.
   *
   * @param inSteps Whether it takes several commits, so that any failure may leave a part of it done.
   */
  async call<Reply>(op: Op, send: Send<Reply>, { inSteps = false } = {}): Promise<Reply | undefined> {
    const { world, node } = this;
    const impatient = world.stormy && send.length > 1 && world.dice.chance(world.plan.rates.timeout);
    try {
      const reply = await send(this.api, impatient ? { timeoutMs: world.dice.scale(1, 100) } : {});
      op.outcome = 'confirmed';
      op.end = world.loop.stamp();
      world.journal.note(`${node.name}: done: ${op.what}`);
      return reply;
    } catch (error) {
      if (!(error instanceof WaybillError)) throw error;
      const { reason, message } = error;
      op.reason = reason;
      world.journal.note(`${node.name}: ${reason}: ${op.what}`);
      if (impatient && reason === 'TIMED_OUT') world.fault('a caller that gives up', 'the caller gave up', 0);
      if (NEVER.includes(reason)) world.fail('no call fails on a defect', `"${op.what}" got ${reason}: ${message}`);
      if (inSteps || IN_DOUBT.includes(reason)) void world.settled(node).then(() => (op.end = world.loop.stamp()));
      else Object.assign(op, { outcome: 'refused', end: world.loop.stamp() });
      return undefined;
    }
  }

  /** A call that the model need not know of. */
  ask<Reply>(what: string, send: Send<Reply>): Promise<Reply | undefined> {
    return this.call(this.begin(what), send);
  }

  /** A call that must succeed, since no fault is at work. If it fails, the run ends. */
  async insist<Reply>(what: string | Op, send: Send<Reply>): Promise<Reply> {
    const op = typeof what === 'string' ? this.begin(what) : what;
    const reply = await this.call(op, send);
    return reply ?? this.world.abort('all works while there are no faults', `"${op.what}" got ${op.reason}.`);
  }
}
