import { type Command, Option } from 'commander';
import { type Commands, examples, noun } from '../cli/cli.js';
import type { CheckFlags, RestoreFlags } from './offline.js';
import { dataFolder } from './serve-command.js';

/** The commands that work on the data of a server that is not running. */
export const addOfflineCommands: Commands = (program, cli) => {
  withLocation(program.command('restore <file>'), 'to restore into, new or empty')
    .description("Make a server's data from a backup file")
    .option('--dry-run', 'only check the file, and say what it holds')
    .addHelpText(
      'after',
      examples(
        'waybill restore monday.backup --data /var/lib/waybill',
        'waybill restore monday.backup --store postgres://waybill@db1/waybill',
        'waybill restore monday.backup --dry-run',
      ),
    )
    .action(async (file: string, flags: RestoreFlags) => (await import('./offline.js')).runRestore(file, flags, cli));

  withLocation(noun(program, 'store', "Check and salvage a stopped server's data").command('check'), 'to check')
    .description('Say what is damaged, and change nothing')
    .option('--salvage <dir>', 'also write all that is readable to this new folder')
    .addHelpText(
      'after',
      examples(
        'waybill store check --data /var/lib/waybill',
        'waybill store check --data ./damaged --salvage ./mended',
      ),
    )
    .action(async (flags: CheckFlags) => (await import('./offline.js')).runCheck(flags, cli));
};

function withLocation(command: Command, purpose: string): Command {
  return command
    .option('--data <dir>', `the data folder ${purpose}`, dataFolder)
    .addOption(new Option('--store <url>', 'a PostgreSQL database instead').conflicts('data'));
}
