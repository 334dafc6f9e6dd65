import { create } from '@bufbuild/protobuf';
import type { Command } from 'commander';
import {
  IssuerStatusSchema,
  type SecuritySettings,
  type TokenIssuer,
  TokenIssuerSchema,
} from '../../../gen/ts/waybill/v1/security_pb.js';
import { SecurityService } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { isEmptyAcl } from '../../security/acl.js';
import { repeated } from '../arguments.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { messageJson } from '../output/output.js';
import { maskOf } from '../update-mask.js';

interface IssuerFlags extends Partial<Omit<TokenIssuer, '$typeName' | '$unknown' | 'name' | 'audiences'>> {
  readonly audience?: string[];
  readonly force?: boolean;
}

const FORCE = ['--force', 'even if the issuer does not answer, or your own token would be refused'] as const;

export const addIssuerCommands: Commands = (program, cli) => {
  const parent = noun(program, 'issuer', 'Say whose bearer tokens are taken: OpenID Connect providers, or Kubernetes');

  withSettings(parent.command('create <name>').description('Take the tokens of an issuer, as the authenticator NAME'))
    .addHelpText(
      'after',
      examples(
        'waybill issuer create corp --url https://login.example.com --audience waybill',
        'waybill issuer create k8s --url https://kubernetes.default.svc --audience waybill --keys-file k8s.json',
      ),
    )
    .action(async (name: string, { force, ...flags }: IssuerFlags) => {
      const issuer = create(TokenIssuerSchema, { name, ...valuesOf(flags) });
      const settings = await save(cli, force, (issuers) => [...issuers, issuer]);
      await cli.out.result(`Created the issuer ${quote(name)}.`, messageJson(TokenIssuerSchema, issuer));
      for (const [kind, acl] of Object.entries({ admin: settings.adminAcl, monitor: settings.monitorAcl })) {
        if (isEmptyAcl(acl) || acl!.authenticators.length > 0) continue;
        const cure = `Narrow it with "waybill acl add ${kind} --authenticators"`;
        cli.note(
          `warning: The ${kind} ACL names no authenticator, so it admits those names from ${quote(name)} too. ${cure}.`,
        );
      }
    });

  withSettings(parent.command('set <name>').description("Change an issuer's settings"))
    .addHelpText('after', examples('waybill issuer set corp --groups-claim realm_access.roles'))
    .action(async (name: string, { force, ...flags }: IssuerFlags) => {
      maskOf(flags);
      const { issuers } = await save(cli, force, (all) => {
        const before = named(all, name);
        return all.map((issuer) => (issuer === before ? { ...before, ...valuesOf(flags) } : issuer));
      });
      await cli.out.result(`Changed the issuer ${quote(name)}.`, messageJson(TokenIssuerSchema, named(issuers, name)));
    });

  parent
    .command('list')
    .description('List the issuers, with their keys')
    .addHelpText('after', examples('waybill issuer list'))
    .action(async () => {
      const reply = await cli.service(SecurityService).getSecuritySettings({});
      const rows = reply.settings!.issuers.map((issuer, index) => ({ issuer, status: reply.issuers[index] }));
      await cli.out.table<(typeof rows)[number]>(
        ({ issuer, status }) => ({
          ...messageJson(TokenIssuerSchema, issuer),
          ...messageJson(IssuerStatusSchema, status),
        }),
        rows,
        {
          Name: ({ issuer }) => issuer.name,
          URL: ({ issuer }) => issuer.url,
          Audiences: ({ issuer }) => issuer.audiences,
          Claims: ({ issuer }) =>
            [issuer.userClaim || 'sub', issuer.groupsClaim || 'groups', issuer.labelClaim].filter(Boolean),
          Keys: ({ status }) => status.keyIds.length,
          Read: ({ status }) => status.readTime,
          Problem: ({ status }) => status.problem,
        },
        'No issuers.',
      );
    });

  parent
    .command('destroy <name>')
    .description("Stop taking an issuer's tokens, and end the sessions under them")
    .option('--force', 'even if you signed in with one')
    .addHelpText('after', examples('waybill issuer destroy corp'))
    .action(async (name: string, { force }: IssuerFlags) => {
      await cli.confirm(`Stop taking the tokens of ${quote(name)}?`);
      await save(cli, force, (issuers) => issuers.toSpliced(issuers.indexOf(named(issuers, name)), 1));
      await cli.out.result(`Removed the issuer ${quote(name)}.`, { name });
    });
};

function withSettings(command: Command): Command {
  return command
    .option('--url <url>', 'the "iss" claim of its tokens, below which its discovery document is')
    .option('--audience <name>', 'what the "aud" claim must have (repeatable)', repeated())
    .option('--user-claim <claim>', 'the claim that names the user (default: sub)')
    .option('--groups-claim <claim>', "the claim with the user's groups (default: groups)")
    .option('--label-claim <claim>', "the claim with the user's access label")
    .option('--keys-file <path>', `its JSON Web Key Set, in the server's configuration folder; "" for discovery`)
    .option('--ca-file <path>', `the authorities of its web server, in that folder; "" for the system's`)
    .option(...FORCE);
}

function valuesOf({ audience, ...rest }: Omit<IssuerFlags, 'force'>): Partial<Omit<TokenIssuer, '$typeName'>> {
  return audience ? { ...rest, audiences: audience } : rest;
}

function named(issuers: TokenIssuer[], name: string): TokenIssuer {
  const issuer = issuers.find((each) => each.name === name);
  if (issuer) return issuer;
  throw new WaybillError(
    'INVALID_ARGUMENT',
    `There is no issuer ${quote(name)}. "waybill issuer list" shows those there are.`,
  );
}

async function save(
  cli: Cli,
  force: boolean | undefined,
  edit: (issuers: TokenIssuer[]) => TokenIssuer[],
): Promise<SecuritySettings> {
  const service = cli.service(SecurityService);
  const issuers = edit((await service.getSecuritySettings({})).settings!.issuers);
  const request = { settings: { issuers }, updateMask: { paths: ['issuers'] }, force };
  return (await service.updateSecuritySettings(request)).settings!;
}
