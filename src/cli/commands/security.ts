import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type SecurityStatus, SecurityStatusSchema } from '../../../gen/ts/waybill/v1/security_pb.js';
import { GetSecurityStatusResponseSchema, SecurityService } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { formatAddress, parseAddress } from '../../base/address.js';
import { quote, WaybillError } from '../../base/errors.js';
import { CLOSED_GROUPS } from '../../base/features.js';
import { checkName } from '../../base/names.js';
import { describeIdentity } from '../../security/acl.js';
import { Contexts } from '../../transport/contexts.js';
import { onOrOff } from '../arguments.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { maskOf } from '../update-mask.js';
import { openGroupsText, warnOfOpenGroups } from './open-groups.js';
import { agrees, newPassword, newPasswordOption, privateService } from '../sign-in.js';
import { type Cell, cellText } from '../output/text.js';

interface SecureFlags {
  readonly admin: string;
  readonly host?: string[];
  readonly saveAs: string;
  readonly newPasswordFile?: string;
  readonly closedGroups?: boolean;
}

const CLOSED_GROUPS_HELP = 'whether a client group without an ACL admits only administrators';

export const addSecurityCommands: Commands = (program, cli) => {
  program
    .command('secure')
    .description('Take a new server to TLS and a first administrator, and sign in as that administrator')
    .option('--admin <name>', "the administrator's user name", 'admin')
    .option('--host <name...>', 'more names and addresses by which the server is reached')
    .option('--save-as <name>', 'the context to save, which becomes the current one', 'default')
    .option('--closed-groups [on|off]', `${CLOSED_GROUPS_HELP} (default: asked for, or off in a script)`, onOrOff)
    .addOption(newPasswordOption("the administrator's password"))
    .addHelpText(
      'after',
      examples('waybill secure', 'waybill secure --closed-groups --host broker1.example.com < password.txt'),
    )
    .action((flags: SecureFlags) => secure(cli, flags));

  const security = noun(program, 'security', 'See how the server is secured, who you are to it, and who may do what');
  security
    .command('status')
    .description("Show your identity and rights, and the server's ports and certificate")
    .addHelpText('after', examples('waybill security status'))
    .action(async () => {
      const reply = await cli.service(SecurityService).getSecurityStatus({});
      const { caller, serverAdmin, administeredBrokers } = reply;
      await cli.out.detail(GetSecurityStatusResponseSchema, reply, {
        'You are': describeIdentity(caller?.identity),
        'Your label': reply.accessLabel || undefined,
        'Your groups': reply.claimedGroups.map(quote).join(', ') || undefined,
        'Signed in until': reply.expireTime,
        'Your connection': caller?.tlsVersion ? `${caller.tlsVersion}, ${caller.tlsCipher}` : 'not encrypted',
        'You administer': serverAdmin ? 'the server' : administeredBrokers.map(quote).join(', ') || 'nothing',
        'You monitor': reply.monitor ? 'the server' : undefined,
        ...statusLines(reply.status!),
        ...Object.fromEntries(reply.openGroups.map((open) => [`Open in ${open.broker}`, openGroupsText(open)])),
      });
    });

  security
    .command('set')
    .description("Change the server's rules of access")
    .option('--closed-groups <on|off>', CLOSED_GROUPS_HELP, onOrOff)
    .addHelpText('after', examples('waybill security set --closed-groups on'))
    .action(async ({ closedGroups }: { closedGroups?: boolean }) => {
      const request = { settings: { closedGroups }, updateMask: maskOf({ closed_groups: closedGroups }) };
      await showStatus(cli, (await cli.service(SecurityService).updateSecuritySettings(request)).status!);
    });

  security
    .command('reload')
    .description(
      "Read the user files, the issuers' keys and the TLS files again, and put the saved TLS settings in force",
    )
    .addHelpText('after', examples('waybill security reload'))
    .action(async () => showStatus(cli, (await cli.service(SecurityService).reloadSecurity({})).status!));

  security
    .command('login [user]')
    .description('Show or set the user that the server itself signs in as, when it calls other servers')
    .option('--clear', 'have it sign in with its certificate alone')
    .addOption(newPasswordOption("that user's password"))
    .addHelpText('after', examples('waybill security login', 'waybill security login hamburg < password.txt'))
    .action(async (user: string | undefined, flags: { clear?: boolean; newPasswordFile?: string }) => {
      if (user && flags.clear) throw new WaybillError('INVALID_ARGUMENT', 'Give a user or --clear, not both.');
      const service = user ? privateService(cli) : cli.service(SecurityService);
      const login = user ? { user, password: await newPassword(cli, quote(user), flags.newPasswordFile) } : undefined;
      const { settings } = await ((login ?? flags.clear)
        ? service.updateSecuritySettings({ settings: { login }, updateMask: { paths: ['login'] } })
        : service.getSecuritySettings({}));
      const name = settings?.login?.user ?? '';
      await cli.out.result(name ? `The server signs in as ${quote(name)}.` : 'The server has no user of its own.', {
        user: name,
      });
    });
};

export function showStatus(cli: Cli, status: SecurityStatus): Promise<void> {
  return cli.out.detail(SecurityStatusSchema, status, statusLines(status));
}

async function secure(cli: Cli, flags: SecureFlags): Promise<void> {
  const { admin: user, host: hosts, saveAs, newPasswordFile } = flags;
  checkName('context name', saveAs);
  const contexts = new Contexts(cli.io.env);
  const service = privateService(cli);
  // All that can be known to fail does so before a password is asked for, and before the server changes.
  const before = await service.getSecurityStatus({});
  if (before.status?.adminAclSet) {
    throw new WaybillError('WRONG_STATE', 'The server is already secured. "waybill security status" shows how.');
  }
  if (contexts.byName.has(saveAs)) {
    const message = `There is a context ${quote(saveAs)}. Choose another name with --save-as, or destroy that one.`;
    throw new WaybillError('INVALID_ARGUMENT', message);
  }
  contexts.save();
  const password = await newPassword(cli, quote(user), newPasswordFile);
  const question = 'Should a client group without an ACL admit only administrators?';
  const offers =
    cli.asks &&
    (await cli.channel.require([CLOSED_GROUPS]).then(
      () => true,
      () => false,
    ));
  const closedGroups = flags.closedGroups ?? (offers && (await agrees(cli, question)));
  const { host } = parseAddress(cli.channel.address);
  const { authorityPem, status } = await service.secureServer({
    admin: { user, password },
    hosts: [...(hosts ?? []), host],
    closedGroups,
  });

  const ca = join(contexts.folder, `${saveAs}-ca.pem`);
  const server = formatAddress({ host, port: parseAddress(status!.tlsAddress).port });
  await writeFile(ca, authorityPem);
  contexts.byName.set(saveAs, { server, ca, user, password });
  contexts.current = saveAs;
  contexts.save();
  const lines = [
    `The server now has TLS at ${status!.tlsAddress}, and only ${quote(user)} administers it.`,
    `A client group without an ACL admits ${whomOpenGroupsAdmit(status!)}.`,
    `The context ${quote(saveAs)} holds that address and password, and is the current one.`,
    `Callers trust the server with ${ca}.`,
    ...(cli.io.env.WAYBILL_SERVER ? ['Unset WAYBILL_SERVER, which comes before the context.'] : []),
    '',
    'Next:',
    '  waybill user create NAME                      a user with a password',
    '  waybill tls issue NAME NAME.pem               or with a certificate',
    '  waybill acl set group GROUP --users NAME      who may use a client group',
  ];
  await cli.out.result(lines.join('\n'), { context: saveAs, server, ca, user });
  if (!status!.closedGroups) warnOfOpenGroups(cli, before.openGroups);
}

export function whomOpenGroupsAdmit({ closedGroups }: SecurityStatus): string {
  return closedGroups ? 'only administrators' : 'every caller';
}

function statusLines(status: SecurityStatus): Record<string, Cell> {
  const { certificate } = status;
  return {
    'Admin ACL': status.adminAclSet ? 'set' : 'none, so every caller administers the server',
    Recovery: status.recovery ? 'on, so every caller administers the server' : undefined,
    'Anonymous callers': status.anonymousAllowed ? 'let in' : 'refused',
    'Groups without an ACL': `admit ${whomOpenGroupsAdmit(status)}`,
    Tokens: status.tokensEnabled ? 'taken' : 'no issuers',
    Passwords: status.basicAuthEnabled ? 'in use' : 'no users',
    'Plain port': status.plainAddress || 'off',
    'TLS port': status.tlsAddress || 'off',
    'Mutual TLS port': status.mutualTlsAddress || 'off',
    Certificate: certificate && `${certificate.subject}, until ${cellText(certificate.endTime)}`,
    Issuer: certificate?.issuer,
    'TLS error': status.tlsError || undefined,
    'FIPS mode': status.fipsVersion ? `OpenSSL ${status.fipsVersion}` : 'off',
  };
}
