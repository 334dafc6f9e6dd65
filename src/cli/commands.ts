import { addBrokerCommands } from './broker.js';
import type { Commands } from './cli.js';
import { addConfigCommands } from './config.js';
import { addLogCommands } from './log.js';
import { addReceiveCommand } from './receive.js';
import { addPublishCommand } from './publish.js';
import { addServerCommands } from './server.js';
import { addStatusCommands } from './status.js';

/** Every command that reaches a server through its API, in the order of `waybill --help`. */
export const COMMANDS: Commands[] = [
  addReceiveCommand,
  addConfigCommands,
  addPublishCommand,
  addStatusCommands,
  addServerCommands,
  addBrokerCommands,
  addLogCommands,
];
