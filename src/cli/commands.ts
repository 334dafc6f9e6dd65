import { addAclCommands } from './commands/acl.js';
import { addBackupCommand } from './commands/backup.js';
import { addBrokerCommands } from './commands/broker.js';
import type { Commands } from './cli.js';
import { addClientCommands } from './commands/client.js';
import { addCompletionCommands } from './commands/completion.js';
import { addConfigCommands } from './commands/config.js';
import { addContextCommands } from './commands/context.js';
import { addEventLogCommands } from './commands/event-log.js';
import { addExplainCommand } from './commands/explain.js';
import { addGatewayCommands } from './commands/gateway.js';
import { addGroupCommands } from './commands/group.js';
import { addHistoryCommands } from './commands/history.js';
import { addIssuerCommands } from './commands/issuer.js';
import { addLinkCommands } from './commands/link.js';
import { addLockCommands } from './commands/lock.js';
import { addLogCommands } from './commands/log.js';
import { addPublishCommand } from './commands/publish.js';
import { addQueueCommands } from './commands/queue.js';
import { addReceiveCommand } from './commands/receive.js';
import { addRequestCommand } from './commands/request.js';
import { addRightsCommand } from './commands/rights.js';
import { addScheduleCommands } from './commands/schedule.js';
import { addSecurityCommands } from './commands/security.js';
import { addServerCommands } from './commands/server.js';
import { addStatusCommands } from './commands/status.js';
import { addSupervisorCommands } from './commands/supervisor.js';
import { addTopCommand } from './commands/top.js';
import { addTopologyCommand } from './commands/topology.js';
import { addTransactionCommands } from './commands/transaction.js';
import { addTlsCommands } from './commands/tls.js';
import { addTerritoryCommands } from './commands/territory.js';
import { addTypeCommands } from './commands/type.js';
import { addUserCommands } from './commands/user.js';
import { addWatchCommands } from './commands/watch.js';

/** Every command that reaches a server through its API, in the order of `waybill --help`. */
export const COMMANDS: Commands[] = [
  addReceiveCommand,
  addRequestCommand,
  addConfigCommands,
  addPublishCommand,
  addStatusCommands,
  addTopCommand,
  addWatchCommands,
  addExplainCommand,
  addTypeCommands,
  addGroupCommands,
  addClientCommands,
  addQueueCommands,
  addScheduleCommands,
  addHistoryCommands,
  addTransactionCommands,
  addServerCommands,
  addBrokerCommands,
  addTerritoryCommands,
  addGatewayCommands,
  addLinkCommands,
  addTopologyCommand,
  addLogCommands,
  addBackupCommand,
  addSupervisorCommands,
  addEventLogCommands,
  addLockCommands,
  addSecurityCommands,
  addRightsCommand,
  addUserCommands,
  addIssuerCommands,
  addAclCommands,
  addTlsCommands,
  addContextCommands,
  addCompletionCommands,
];
