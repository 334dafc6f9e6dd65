import { addBrokerCommands } from './broker.js';
import type { Commands } from './cli.js';
import { addLogCommands } from './log.js';
import { addReceiveCommand } from './receive.js';
import { addServerCommands } from './server.js';
import { addStatusCommands } from './status.js';

/** Every command that reaches a server through its API, in the order of `waybill --help`. */
export const COMMANDS: Commands[] = [
  addReceiveCommand,
  addStatusCommands,
  addServerCommands,
  addBrokerCommands,
  addLogCommands,
];
