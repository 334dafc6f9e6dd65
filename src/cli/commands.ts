import { addAclCommands } from './acl.js';
import { addBackupCommand } from './backup.js';
import { addBrokerCommands } from './broker.js';
import type { Commands } from './cli.js';
import { addClientCommands } from './client.js';
import { addConfigCommands } from './config.js';
import { addContextCommands } from './context.js';
import { addEventLogCommands } from './event-log.js';
import { addExplainCommand } from './explain.js';
import { addGatewayCommands } from './gateway.js';
import { addGroupCommands } from './group.js';
import { addLinkCommands } from './link.js';
import { addLockCommands } from './lock.js';
import { addLogCommands } from './log.js';
import { addPublishCommand } from './publish.js';
import { addQueueCommands } from './queue.js';
import { addReceiveCommand } from './receive.js';
import { addRequestCommand } from './request.js';
import { addSecurityCommands } from './security.js';
import { addServerCommands } from './server.js';
import { addStatusCommands } from './status.js';
import { addSupervisorCommands } from './supervisor.js';
import { addTopCommand } from './top.js';
import { addTopologyCommand } from './topology.js';
import { addTransactionCommands } from './transaction.js';
import { addTlsCommands } from './tls.js';
import { addTerritoryCommands } from './territory.js';
import { addTypeCommands } from './type.js';
import { addUserCommands } from './user.js';
import { addWatchCommands } from './watch.js';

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
  addUserCommands,
  addAclCommands,
  addTlsCommands,
  addContextCommands,
];
