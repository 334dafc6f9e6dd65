import { Option } from 'commander';
import { wholeNumber } from '../cli/arguments.js';
import { type Commands, examples } from '../cli/cli.js';
import { DEFAULT_PORT } from '../transport/target.js';
import type { DemoFlags } from './demo.js';
import { addressArgument } from './serve-command.js';

export const addDemoCommand: Commands = (program, cli) => {
  program
    .command('demo')
    .description('Run a throwaway server with example traffic, and a stuck queue to repair in the console')
    .option('--port <port>', 'the port of the console (default: 6851, or a free one)', wholeNumber(0, 65_535))
    .addOption(
      new Option('--listen <host:port>', 'where to take gRPC calls; the console is on the same host')
        .argParser(addressArgument(DEFAULT_PORT))
        .default({ host: '127.0.0.1', port: 0 }, 'a free port of 127.0.0.1'),
    )
    .option('--allow-anonymous', 'beyond loopback, let anyone administer the demo')
    .addHelpText('after', examples('waybill demo', 'waybill demo --listen 127.0.0.1:6849 --port 8080'))
    .action(async (flags: DemoFlags) => (await import('./demo.js')).demo(flags, cli));
};
