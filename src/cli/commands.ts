import { addBrokerCommands } from './broker.js';
import type { Commands } from './cli.js';
import { addLogCommands } from './log.js';
import { addServerCommands } from './server.js';
import { addStatusCommands } from './status.js';

/** Every command that reaches a server through its API, in the order of `waybill --help`. */
export const COMMANDS: Commands[] = [addStatusCommands, addServerCommands, addBrokerCommands, addLogCommands];
