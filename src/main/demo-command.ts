import { wholeNumber } from '../cli/arguments.js';
import { type Commands, examples } from '../cli/cli.js';

export const addDemoCommand: Commands = (program, cli) => {
  program
    .command('demo')
    .description('Run a throwaway server with example traffic, and a stuck queue to repair in the console')
    .option('--port <port>', 'the port of the console (default: 6851, or a free one)', wholeNumber(0, 65_535))
    .addHelpText('after', examples('waybill demo', 'waybill demo --port 8080'))
    .action(async (flags: { port?: number }) => (await import('./demo.js')).demo(flags.port, cli));
};
