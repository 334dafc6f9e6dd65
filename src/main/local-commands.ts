import type { Commands } from '../cli/cli.js';
import { addDemoCommand } from './demo-command.js';
import { addOfflineCommands } from './offline-commands.js';
import { addServeCommand } from './serve-command.js';
import { addSuperviseCommand } from './supervise-command.js';
import { addTestServerCommand } from './test-server-command.js';

/** The commands that need more than the API. Each loads the server's code only when it runs, so that all others start fast. */
export const LOCAL_COMMANDS: Commands[] = [
  addServeCommand,
  addDemoCommand,
  addTestServerCommand,
  addSuperviseCommand,
  addOfflineCommands,
];
