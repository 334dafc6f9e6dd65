import { notEmpty } from '../cli/arguments.js';
import { type Commands, examples } from '../cli/cli.js';

export const addTestServerCommand: Commands = (program, cli) => {
  program
    .command('test-server')
    .description('Run a throwaway server for a test, print its address, and stop at the end of stdin')
    .argument('[file]', 'a configuration file to apply first', notEmpty)
    .addHelpText('after', examples('waybill test-server shop.adl'))
    .action(async (file?: string) => (await import('./test-server.js')).testServer(file, cli));
};
