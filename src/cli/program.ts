import { Command, CommanderError } from 'commander';
import { messageOf, WaybillError } from '../base/errors.js';
import { DEFAULT_TARGET } from '../transport/target.js';
import { VERSION } from '../base/version.js';
import { Cli, type Commands, type Io } from './cli.js';
import { COMMANDS } from './commands.js';
import { describeHelpCommand, groupCommands } from './help-groups.js';
import { OutputClosed } from './output/output.js';
import { addSignIn } from './sign-in.js';
import { jsonText, printable } from './output/text.js';

const FAILED = 1;
const BAD_USAGE = 2;

/** @param local The commands that need more than the API, such as `serve`. */
export function buildProgram(io: Io, local: readonly Commands[] = []): { program: Command; cli: Cli } {
  const program = new Command('waybill')
    .description('A message broker for typed events.')
    .version(VERSION)
    .option('-s, --server <target>', `[BROKER@]HOST[:PORT] (default: WAYBILL_SERVER, or ${DEFAULT_TARGET})`)
    .option('--json', 'print one JSON object a line')
    .option('-y, --yes', 'do not ask before destroying anything')
    .exitOverride()
    .showHelpAfterError('Add --help to see how the command is used.')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      writeOut: (text) => io.stdout.write(text),
      writeErr: (text) => io.stderr.write(text),
      outputError: (text, write) => write(withoutPasswords(text).split('\n').map(printable).join('\n')),
    });
  describeHelpCommand(program);
  const cli = new Cli(program, io);
  addSignIn(program, cli);
  for (const add of [...local, ...COMMANDS]) add(program, cli);
  groupCommands(program);
  return { program, cli };
}

/** Runs one command line, given without the program's name, and returns its exit status. */
export async function runProgram(args: readonly string[], io: Io, local: readonly Commands[] = []): Promise<number> {
  const { program, cli } = buildProgram(io, local);
  // A reader that goes away, such as a server's log collector, must not end the command or change its status.
  io.stderr.on('error', () => undefined);
  try {
    await program.parseAsync(args, { from: 'user' }).finally(() => cli.close());
    return cli.exitCode;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_USAGE;
    if (error instanceof OutputClosed) return cli.exitCode;
    const { reason, metadata } = WaybillError.from(error);
    const message = messageOf(error);
    cli.note(withoutPasswords(cli.json ? jsonText({ error: message, reason, metadata }) : `error: ${message}`));
    return FAILED;
  }
}

/** An error may repeat a database's URL that was given to the wrong flag. */
function withoutPasswords(text: string): string {
  return text.replace(/(postgres(?:ql)?:\/\/[^\s:@"]*:)[^\s"]*@/gi, '$1…@');
}
