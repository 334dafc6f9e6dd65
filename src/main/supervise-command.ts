import { Option } from 'commander';
import { notEmpty, onOrOff, wholeNumber } from '../cli/arguments.js';
import { type Commands, examples } from '../cli/cli.js';
import { SUPERVISOR_PORTS } from '../cli/commands/supervisor.js';
import { addressArgument, dataFolder } from './serve-command.js';
import type { SuperviseFlags } from './supervise.js';

export const addSuperviseCommand: Commands = (program, cli) => {
  const { plain, tls, mutualTls } = SUPERVISOR_PORTS;
  const yesOrNo = (flags: string, description: string): Option =>
    new Option(flags, description).argParser(onOrOff).preset('on').default(false, 'off');
  program
    .command('supervise <file>')
    .description('Run the servers that a file names, and restart those that crash')
    .option('--data <dir>', 'where the supervisor keeps its own ACLs and log', dataFolder, './waybill-supervisor')
    .option('--config-dir <dir>', 'its user files and certificates (default: "config" in that folder)', notEmpty)
    .addOption(
      new Option('--listen <host:port>', 'where to take gRPC calls; port 0 picks a free one')
        .argParser(addressArgument(plain))
        .default({ host: '127.0.0.1', port: plain }, `127.0.0.1:${plain}`),
    )
    .option('--tls-port <port>', `the port for TLS (default: two above, ${tls})`, wholeNumber(0, 65535))
    .option(
      '--mutual-tls-port <port>',
      `the port for client certificates (default: ${mutualTls})`,
      wholeNumber(0, 65535),
    )
    .addOption(yesOrNo('--allow-anonymous [on|off]', 'let callers without credentials in from other machines'))
    .addOption(yesOrNo('--recovery [on|off]', 'to get back in: let every caller administer, on loopback only'))
    .addHelpText('after', examples('waybill supervise servers.json --data /var/lib/waybill/supervisor'))
    .action(async (file: string, flags: SuperviseFlags) =>
      (await import('./supervise.js')).supervise(file, flags, cli),
    );
};
