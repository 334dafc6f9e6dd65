import { create } from '@bufbuild/protobuf';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Command } from 'commander';
import { type User, UserSchema } from '../../../gen/ts/waybill/v1/security_pb.js';
import { SecurityService } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { systemClock } from '../../base/clock.js';
import { quote } from '../../base/errors.js';
import { ConfigFolder } from '../../security/config-folder.js';
import { DEFAULT_AUTHENTICATOR, Users } from '../../security/users.js';
import { paged } from '../../transport/pages.js';
import { duration } from '../arguments.js';
import { type Commands, examples, noun } from '../cli.js';
import { messageJson } from '../output/output.js';
import { cellText } from '../output/text.js';
import { newPassword, newPasswordOption, privateService } from '../sign-in.js';
import { maskOf } from '../update-mask.js';

interface UserFlags {
  readonly authenticator: string;
  readonly configDir?: string;
  readonly label?: string;
  readonly newPassword?: boolean;
  readonly newPasswordFile?: string;
  readonly overlap?: number;
  readonly force?: boolean;
}

const OFFLINE = ['--config-dir <dir>', 'work on the files in this configuration folder, with no server'] as const;

export const addUserCommands: Commands = (program, cli) => {
  const parent = noun(program, 'user', 'Manage the users who sign in with a password');
  const verb = (usage: string, description: string, ...lines: string[]): Command =>
    parent
      .command(usage)
      .description(description)
      .option('--authenticator <alias>', 'the user file', DEFAULT_AUTHENTICATOR)
      .option(...OFFLINE)
      .addHelpText('after', examples(...lines));
  const report = (done: string, user: User, { configDir }: UserFlags): Promise<void> => {
    const later = configDir ? ' A running server takes that up with "waybill security reload".' : '';
    const overlap = user.overlapEndTime ? ` The old password is good until ${cellText(user.overlapEndTime)}.` : '';
    const sentence = `${done} the user ${quote(user.name)} of ${quote(user.authenticator)}.${overlap}${later}`;
    return cli.out.result(sentence, messageJson(UserSchema, user));
  };

  verb(
    'create <name>',
    'Add a user',
    'waybill user create alice',
    'waybill user create ops --config-dir ./config < password.txt',
  )
    .option('--label <text>', 'an access label, which a client group may require')
    .addOption(newPasswordOption('the password'))
    .action(async (name: string, flags: UserFlags) => {
      const user = userOf(name, flags);
      const password = await newPassword(cli, quote(name), flags.newPasswordFile);
      if (flags.configDir) await usersIn(flags.configDir).create(user, password);
      else await privateService(cli).createUser({ user, password });
      await report('Created', user, flags);
    });

  verb(
    'set <name>',
    "Change a user's password or label, which ends the user's sessions unless there is an overlap",
    'waybill user set alice --new-password',
    'waybill user set billing --new-password --overlap 24h',
  )
    .option('--label <text>', 'the access label; "" removes it')
    .option('--new-password', 'change the password')
    .option('--overlap <time>', 'how long from now the old password stays good; 0 ends that', duration)
    .addOption(newPasswordOption('the new password').implies({ newPassword: true }))
    .action(async (name: string, flags: UserFlags) => {
      const user = userOf(name, flags);
      const updateMask = maskOf({ password: flags.newPassword, access_label: flags.label, overlap: flags.overlap });
      const overlap = flags.overlap === undefined ? undefined : durationFromMs(flags.overlap);
      const password = flags.newPassword ? await newPassword(cli, quote(name), flags.newPasswordFile) : undefined;
      const changed = flags.configDir
        ? await usersIn(flags.configDir).update(user, { password, accessLabel: flags.label, overlapMs: flags.overlap })
        : (await privateService(cli).updateUser({ user, password, overlap, updateMask })).user!;
      await report('Changed', changed, flags);
    });

  verb('destroy <name>', "Remove a user, and end the user's sessions", 'waybill user destroy alice')
    .option('--force', 'even if it is your own user')
    .action(async (name: string, flags: UserFlags) => {
      const { authenticator, force, configDir } = flags;
      await cli.confirm(`Remove the user ${quote(name)}?`);
      if (configDir) await usersIn(configDir).delete({ name, authenticator });
      else await cli.service(SecurityService).deleteUser({ name, authenticator, force });
      await report('Removed', userOf(name, flags), flags);
    });

  parent
    .command('list')
    .description('List the users of every user file')
    .option(...OFFLINE)
    .addHelpText('after', examples('waybill user list'))
    .action(async ({ configDir }: UserFlags) => {
      const local = configDir ? usersIn(configDir) : undefined;
      await local?.load();
      const users =
        local?.list() ??
        paged(
          (pageToken) => cli.service(SecurityService).listUsers({ pageToken, pageSize: 1000 }),
          (page) => page.users,
        );
      await cli.out.table(UserSchema, users, {
        Name: ({ name }) => name,
        Authenticator: ({ authenticator }) => authenticator,
        'Access label': ({ accessLabel }) => accessLabel,
        'Old password until': ({ overlapEndTime }) => overlapEndTime,
      });
    });
};

function userOf(name: string, { authenticator, label }: UserFlags): User {
  return create(UserSchema, { name, authenticator, accessLabel: label });
}

function usersIn(configDir: string): Users {
  return new Users(new ConfigFolder(configDir), systemClock);
}
