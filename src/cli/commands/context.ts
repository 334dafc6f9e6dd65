import { resolve } from 'node:path';
import { quote, WaybillError } from '../../base/errors.js';
import { checkName } from '../../base/names.js';
import { type Context, Contexts } from '../../transport/contexts.js';
import { parseTarget } from '../../transport/target.js';
import { type Commands, examples, noun } from '../cli.js';
import { newPassword } from '../sign-in.js';

export const addContextCommands: Commands = (program, cli) => {
  const context = noun(program, 'context', 'Keep servers and credentials under names');
  context
    .command('set <name>')
    .description('Save --server and the credential flags as a context, in place of any of that name')
    .option('--save-password', 'also keep the password of --user, in a file that only you can read')
    .addHelpText(
      'after',
      examples(
        'waybill context set prod --server broker1 --ca ca.pem --user alice',
        'waybill context set billing --server orders@broker1 --ca ca.pem --cert billing.pem',
      ),
    )
    .action(async (name: string, { savePassword }: { savePassword?: boolean }) => {
      checkName('context name', name);
      const contexts = new Contexts(cli.io.env);
      const flags = program.opts<Context>();
      const { server, user, tls, serverName } = flags;
      if (server !== undefined) parseTarget(server);
      if (savePassword && !user) throw new WaybillError('INVALID_ARGUMENT', '--save-password needs --user.');
      const paths = [flags.passwordFile, flags.tokenFile, flags.ca, flags.cert, flags.certKey];
      const [passwordFile, tokenFile, ca, cert, certKey] = paths.map((path) => path && resolve(path));
      const password = savePassword ? await newPassword(cli, quote(user!), passwordFile) : undefined;
      contexts.byName.set(name, {
        server,
        user,
        password,
        passwordFile,
        tokenFile,
        tls,
        ca,
        cert,
        certKey,
        serverName,
      });
      contexts.save();
      await cli.out.result(`Saved the context ${quote(name)}. "waybill context use" makes it the current one.`, {
        name,
      });
    });

  context
    .command('use [name]')
    .description('Make a context the current one, or without a name, none')
    .addHelpText('after', examples('waybill context use prod'))
    .action(async (name: string | undefined) => {
      const contexts = new Contexts(cli.io.env);
      if (name !== undefined) contexts.get(name);
      contexts.current = name;
      contexts.save();
      await cli.out.result(name ? `The current context is ${quote(name)}.` : 'No context is current.', {
        current: name ?? '',
      });
    });

  context
    .command('list')
    .description('List the contexts')
    .addHelpText('after', examples('waybill context list'))
    .action(async () => {
      const { byName, current } = new Contexts(cli.io.env);
      const items = [...byName].map(([name, saved]) => ({
        ...saved,
        password: undefined,
        token: undefined,
        name,
        current: name === current,
      }));
      await cli.out.table((item) => item, items, {
        Name: ({ name }) => name,
        Current: (item) => (item.current ? 'yes' : ''),
        Server: ({ server }) => server,
        'Signs in as': ({ user, tokenFile, cert }) => user ?? tokenFile ?? cert,
      });
    });

  context
    .command('destroy <name>')
    .description('Forget a context')
    .addHelpText('after', examples('waybill context destroy prod'))
    .action(async (name: string) => {
      const contexts = new Contexts(cli.io.env);
      contexts.get(name);
      await cli.confirm(`Forget the context ${quote(name)}?`);
      contexts.byName.delete(name);
      if (contexts.current === name) contexts.current = undefined;
      contexts.save();
      await cli.out.result(`Forgot the context ${quote(name)}.`, { name });
    });
};
