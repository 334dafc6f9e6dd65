import { create } from '@bufbuild/protobuf';
import { Argument, type Command } from 'commander';
import { ClientGroupService } from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { type Acl, AclSchema } from '../../../gen/ts/waybill/v1/common_pb.js';
import { GatewayService } from '../../../gen/ts/waybill/v1/gateway_service_pb.js';
import { SecurityService } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { ServerService } from '../../../gen/ts/waybill/v1/server_service_pb.js';
import { TerritoryService } from '../../../gen/ts/waybill/v1/territory_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { ACL_LISTS, isEmptyAcl, isSameEntry } from '../../security/acl.js';
import { isDistinguished } from '../../security/distinguished-name.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { warnOfOpenGroups } from './open-groups.js';
import { whomOpenGroupsAdmit } from './security.js';

/** Something that has an ACL. */
export interface AclHolder {
  /** Whom an empty one admits. */
  readonly whenEmpty: (name: string, cli: Cli) => string | Promise<string>;
  /** What must follow the kind on the command line, if anything. */
  readonly named?: string;
  read(cli: Cli, name: string): Promise<Acl | undefined>;
  write(cli: Cli, name: string, acl: Acl, force: boolean): Promise<unknown>;
}

interface AclFlags {
  readonly users?: string[];
  readonly claimedGroups?: string[];
  readonly authenticators?: string[];
  readonly force?: boolean;
}

type List = (typeof ACL_LISTS)[number];

const TITLES = { users: 'users', claimedGroups: 'claimed groups', authenticators: 'authenticators' };

const LINK_ACL = { paths: ['security.acl'] };

const TERRITORY: AclHolder = {
  whenEmpty: () => "the servers that may administer a member's Broker",
  read: async (cli) => (await cli.service(TerritoryService).getTerritory({})).territory?.security?.acl,
  write: (cli, _name, acl) =>
    cli.service(TerritoryService).updateTerritory({ territory: { security: { acl } }, updateMask: LINK_ACL }),
};

const HOLDERS: Readonly<Record<string, AclHolder>> = {
  admin: serverAcl('adminAcl', 'admin_acl', 'every caller'),
  monitor: serverAcl('monitorAcl', 'monitor_acl', 'only administrators'),
  group: {
    named: 'the name of a client group',
    whenEmpty: async (name, cli) =>
      name === 'admin'
        ? "the server's administrators"
        : whomOpenGroupsAdmit((await cli.service(SecurityService).getSecurityStatus({})).status!),
    read: async (cli, name) => {
      const { clientGroup } = await cli.service(ClientGroupService).getClientGroup({ name });
      // To anyone else the ACL is not shown, and would seem empty.
      const { administeredBrokers } = await cli.service(SecurityService).getSecurityStatus({});
      if (administeredBrokers.includes(await brokerName(cli))) return clientGroup?.acl;
      throw new WaybillError('PERMISSION_DENIED', "A group's ACL is for administrators of its Broker.");
    },
    write: (cli, name, acl, force) =>
      cli
        .service(ClientGroupService)
        .updateClientGroup({ clientGroup: { name, acl }, updateMask: { paths: ['acl'] }, force }),
  },
  territory: TERRITORY,
  cluster: TERRITORY,
  gateway: {
    named: 'the territory or cluster at its far end',
    whenEmpty: () => 'the servers that may administer this Broker',
    read: async (cli, remoteTerritory) =>
      (await cli.service(GatewayService).getGateway({ remoteTerritory })).gateway?.security?.acl,
    write: (cli, remoteTerritory, acl) =>
      cli
        .service(GatewayService)
        .updateGateway({ gateway: { remoteTerritory, security: { acl } }, updateMask: LINK_ACL }),
  },
};

export const addAclCommands: Commands = (program, cli) => {
  const parent = noun(program, 'acl', 'Say who administers, who monitors, and who may use a group or a link');
  const verb = (name: string, description: string, ...lines: string[]): Command =>
    parent
      .command(name)
      .description(description)
      .addArgument(new Argument('<kind>', 'whose ACL').choices(Object.keys(HOLDERS)))
      .argument('[name]', 'which group or gateway; the group "admin" administers its Broker')
      .addHelpText('after', examples(...lines));
  const withLists = (command: Command): Command =>
    command
      .option('--users <name...>', 'user names, and subjects of certificates')
      .option('--claimed-groups <name...>', 'groups that a token claims, whose members count as named users')
      .option('--authenticators <name...>', 'aliases of user files, token issuers, and issuers of certificates');
  const changes = (command: Command, edit: (acl: Acl, flags: AclFlags) => Acl): Command =>
    command
      .option('--force', 'even if you would no longer be an administrator')
      .action(async (kind: string, name: string | undefined, flags: AclFlags) => {
        const holder = holderOf(kind, name);
        const acl = edit((await holder.read(cli, name ?? '')) ?? create(AclSchema), flags);
        if (isEmptyAcl(acl))
          await cli.confirm(`Empty the ACL, so that it admits ${await holder.whenEmpty(name ?? '', cli)}?`);
        await holder.write(cli, name ?? '', acl, flags.force ?? false);
        await show(cli, holder, name ?? '', acl);
        warnOfCommas(cli, acl, flags);
        if (kind === 'monitor' && !isEmptyAcl(acl))
          warnOfOpenGroups(cli, (await cli.service(SecurityService).getSecurityStatus({})).openGroups);
      });

  verb('show', 'Show an ACL', 'waybill acl show admin', 'waybill acl show group billing').action(
    async (kind: string, name: string | undefined) => {
      const holder = holderOf(kind, name);
      await show(cli, holder, name ?? '', await holder.read(cli, name ?? ''));
    },
  );
  changes(
    withLists(verb('set', 'Replace an ACL', 'waybill acl set group billing --users alice "CN=billing,O=Shop"')),
    (_, flags) => entriesIn(flags),
  );
  changes(withLists(verb('add', 'Add to an ACL', 'waybill acl add monitor --users prometheus')), added);
  changes(withLists(verb('remove', 'Take entries off an ACL', 'waybill acl remove admin --users bob')), removed);
  changes(verb('clear', 'Empty an ACL', 'waybill acl clear group billing'), () => create(AclSchema));
};

function serverAcl(field: 'adminAcl' | 'monitorAcl', path: string, whenEmpty: string): AclHolder {
  return {
    whenEmpty: () => whenEmpty,
    read: async (cli) => (await cli.service(SecurityService).getSecuritySettings({})).settings?.[field],
    write: (cli, _name, acl, force) =>
      cli
        .service(SecurityService)
        .updateSecuritySettings({ settings: { [field]: acl }, updateMask: { paths: [path] }, force }),
  };
}

async function brokerName(cli: Cli): Promise<string> {
  return cli.channel.broker || ((await cli.service(ServerService).getServer({})).server?.defaultBroker ?? '');
}

function holderOf(kind: string, name: string | undefined): AclHolder {
  const holder = HOLDERS[kind];
  if ((holder.named === undefined) === (name === undefined)) return holder;
  const fault = holder.named ? `needs ${holder.named}` : 'takes no name. List users after --users';
  throw new WaybillError('INVALID_ARGUMENT', `"${kind}" ${fault}.`);
}

function entriesIn({ users, claimedGroups, authenticators }: AclFlags): Acl {
  if (users ?? claimedGroups ?? authenticators) return create(AclSchema, { users, claimedGroups, authenticators });
  throw new WaybillError('INVALID_ARGUMENT', 'Give --users, --claimed-groups or --authenticators.');
}

/** A user name may hold a comma, but a list was more likely meant. */
function warnOfCommas(cli: Cli, acl: Acl, flags: AclFlags): void {
  const given = ACL_LISTS.flatMap((list) => flags[list]?.filter((entry) => acl[list].includes(entry)) ?? []);
  for (const entry of given.filter((each) => each.includes(',') && !isDistinguished(each))) {
    cli.note(`warning: ${quote(entry)} is taken as one name. Put spaces between several.`);
  }
}

function added(acl: Acl, flags: AclFlags): Acl {
  const given = entriesIn(flags);
  const [users, claimedGroups, authenticators] = ACL_LISTS.map((list) => [...acl[list], ...without(given, acl, list)]);
  return { ...acl, users, claimedGroups, authenticators };
}

/** An empty list matches everyone, so taking off its last entry would let more in, not fewer. */
function removed(acl: Acl, flags: AclFlags): Acl {
  const given = entriesIn(flags);
  const [users, claimedGroups, authenticators] = ACL_LISTS.map((list) => {
    const [missing] = without(given, acl, list);
    if (missing === undefined) return without(acl, given, list);
    throw new WaybillError('INVALID_ARGUMENT', `${quote(missing)} is not among the ACL's ${TITLES[list]}.`);
  });
  const left = { ...acl, users, claimedGroups, authenticators };
  const opened = ACL_LISTS.find((list) => given[list].length > 0 && !restricts(left, list));
  if (!opened) return left;
  const message = `That would empty the list of ${TITLES[opened]}, which then restricts nobody. Use "acl set" or "acl clear".`;
  throw new WaybillError('INVALID_ARGUMENT', message);
}

/** Users and claimed groups are two ways onto one list. */
function restricts(acl: Acl, list: List): boolean {
  return list === 'authenticators' ? acl[list].length > 0 : acl.users.length + acl.claimedGroups.length > 0;
}

function without(acl: Acl, others: Acl, list: List): string[] {
  const same = list === 'claimedGroups' ? Object.is : isSameEntry;
  return acl[list].filter((entry) => !others[list].some((other) => same(entry, other)));
}

async function show(cli: Cli, holder: AclHolder, name: string, acl = create(AclSchema)): Promise<void> {
  const listed = (list: List): string | undefined =>
    acl[list].map(quote).join(', ') || (restricts(acl, list) ? undefined : 'any');
  const claimed = acl.claimedGroups.length > 0 ? listed('claimedGroups') : undefined;
  const lines = isEmptyAcl(acl)
    ? { Admits: await holder.whenEmpty(name, cli) }
    : { Users: listed('users'), 'Claimed groups': claimed, Authenticators: listed('authenticators') };
  return cli.out.detail(AclSchema, acl, lines);
}
