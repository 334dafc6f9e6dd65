import { durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Command } from 'commander';
import {
  type Member,
  MemberSchema,
  type Territory,
  TerritoryKind,
  TerritorySchema,
} from '../../../gen/ts/waybill/v1/territory_pb.js';
import { JoinTerritoryResponseSchema, TerritoryService } from '../../../gen/ts/waybill/v1/territory_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { duration } from '../arguments.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import {
  addressList,
  brokerAddress,
  KEEP_ALIVE,
  keepAliveText,
  linkText,
  queueDetails,
  securityDetails,
  securityOf,
  type SecurityOptions,
  stateText,
  withSecurity,
} from './link-options.js';
import { messageJson } from '../output/output.js';
import { counted } from '../output/text.js';
import { maskOf } from '../update-mask.js';

/** The two nouns have the same verbs. */
interface Noun {
  readonly command: Command;
  readonly word: string;
  readonly kind: TerritoryKind;
}

type Options = SecurityOptions & { addresses?: string[] };

const ADDRESSES = [
  '--addresses <list>',
  'where the others reach this Broker, with its standbys (default: as advertised)',
  addressList,
] as const;

export const addTerritoryCommands: Commands = (program, cli) => {
  const nouns = [
    ['territory', TerritoryKind.TERRITORY, 'Brokers that share definitions, and forward events to subscribers'],
    ['cluster', TerritoryKind.CLUSTER, 'Brokers that share definitions, for clients to spread over'],
  ] as const;
  for (const [word, kind, description] of nouns) {
    const command = noun(program, word, description);
    for (const add of [addCreate, addJoin, addShow, addMembers, addSet, addLeave]) add({ command, word, kind }, cli);
  }
};

function addCreate({ command, word, kind }: Noun, cli: Cli): void {
  withSecurity(command.command('create <name>'))
    .description(`Start a ${word} with this Broker as its only member`)
    .option(...ADDRESSES)
    .addHelpText('after', examples(`waybill ${word} create Europe`))
    .action(async (name: string, options: Options) => {
      const wish = { name, kind, addresses: options.addresses, security: securityOf(options).security };
      await report(
        cli,
        'Created',
        (await cli.service(TerritoryService).createTerritory({ territory: wish })).territory!,
      );
    });
}

function addJoin({ command, word, kind }: Noun, cli: Cli): void {
  withSecurity(command.command('join <BROKER@HOST:PORT>'))
    .description(`Join the ${word} of another Broker, merging the event types and client groups of both`)
    .option(...ADDRESSES)
    .option('--dry-run', 'only look for conflicts')
    .addHelpText('after', examples(`waybill ${word} join Paris@paris.example.com:6849`))
    .action(async (target: string, options: Options & { dryRun?: boolean }) => {
      const territory = { kind, addresses: options.addresses, security: securityOf(options).security };
      const response = await cli
        .service(TerritoryService)
        .joinTerritory({ member: brokerAddress(target), territory, dryRun: options.dryRun });
      const { joined, conflicts } = response;
      const title = titleOf(response.territory!);
      if (joined) await noteUnmet(cli);
      if (conflicts.length === 0) {
        return cli.out.result(
          joined ? `Joined the ${title}.` : `Nothing conflicts with the ${title}.`,
          messageJson(JoinTerritoryResponseSchema, response),
        );
      }
      if (cli.json) await cli.out.json(messageJson(JoinTerritoryResponseSchema, response));
      const lines = [
        `Did not join the ${title}, because of ${counted(conflicts.length, 'conflict')}:`,
        ...conflicts.map(({ message }) => `- ${message}`),
      ];
      throw new WaybillError(
        'DEFINITIONS_CONFLICT',
        [...lines, 'Make these alike or destroy them on one side, and join again.'].join('\n'),
      );
    });
}

function addShow({ command, word }: Noun, cli: Cli): void {
  command
    .command('show [member]')
    .description(`Show the ${word}, or one member with its link and statistics`)
    .addHelpText('after', examples(`waybill ${word} show`, `waybill ${word} show Paris`))
    .action(async (name?: string) => {
      if (name !== undefined) return showMember(cli, name);
      const territory = (await cli.service(TerritoryService).getTerritory({})).territory!;
      const names: string[] = [];
      for await (const member of members(cli)) names.push(member.name);
      await cli.out.detail(TerritorySchema, territory, {
        Name: territory.name,
        Kind: kindWord(territory),
        Members: names,
        Created: territory.createTime,
        Addresses: territory.addresses.length > 0 ? territory.addresses : 'as the server advertises',
        ...securityDetails(territory.security),
      });
    });
}

function addMembers({ command, word }: Noun, cli: Cli): void {
  command
    .command('list')
    .alias('members')
    .description('List the members, with their links and forwarding queues')
    .addHelpText('after', examples(`waybill ${word} list`))
    .action(() =>
      cli.out.table(MemberSchema, members(cli), {
        Member: ({ name }) => name,
        Address: ({ addresses, dialAddresses }) => (dialAddresses.length > 0 ? dialAddresses : addresses),
        Link: ({ local, link }) => (local ? 'this Broker' : stateText(link)),
        Waiting: ({ queue }) => queue?.stats!.length,
        Forwarded: ({ queue }) => queue?.stats!.acknowledged!.count,
        Received: ({ queue }) => queue?.stats!.forwardsReceived!.count,
        Problem: ({ link }) => link?.problem,
      }),
    );

  command
    .command('remove <member>')
    .description('Evict another member, and discard the events that this Broker holds for it')
    .addHelpText('after', examples(`waybill ${word} remove Paris --yes`))
    .action(async (name: string) => {
      const { queue } = await findMember(cli, name);
      const held = (queue?.stats!.length ?? 0n) + (queue?.deadLetters!.length ?? 0n);
      await cli.confirm(`Remove the member ${quote(name)}, and discard ${counted(held, 'event')}?`);
      const { discardedEvents } = await cli.service(TerritoryService).removeMember({ name });
      await cli.out.result(`Removed the member ${quote(name)}, and discarded ${counted(discardedEvents, 'event')}.`, {
        name,
        discardedEvents,
      });
    });
}

function addSet({ command, word }: Noun, cli: Cli): void {
  withSecurity(command.command('set'))
    .description("Change the rules for all links between members, or this Broker's addresses")
    .option(...ADDRESSES)
    .addHelpText('after', examples(`waybill ${word} set --certificate on`))
    .action(async (options: Options) => {
      const { security, paths } = securityOf(options);
      const { addresses } = options;
      const request = { territory: { security, addresses }, updateMask: maskOf({ ...paths, addresses }) };
      await report(cli, 'Changed', (await cli.service(TerritoryService).updateTerritory(request)).territory!);
    });

  command
    .command('set-member <member>')
    .description("Change this Broker's link to a member")
    .option(...KEEP_ALIVE)
    .option('--dial <list>', 'addresses to use in place of those that the member gives; "" for none', addressList)
    .addHelpText('after', examples(`waybill ${word} set-member Paris --keep-alive 30s`))
    .action(
      async (
        name: string,
        { keepAlive, dial }: { keepAlive?: ReturnType<(typeof KEEP_ALIVE)[2]>; dial?: string[] },
      ) => {
        const { member } = await cli.service(TerritoryService).updateMember({
          member: { name, keepAlive: keepAlive?.value, dialAddresses: dial },
          updateMask: maskOf({ keep_alive: keepAlive, dial_addresses: dial }),
        });
        await cli.out.result(`Changed the link to ${quote(name)}.`, messageJson(MemberSchema, member!));
      },
    );
}

function addLeave({ command, word }: Noun, cli: Cli): void {
  command
    .command('leave')
    .description('Send what is queued for the other members, tell them, and leave')
    .option('--timeout <time>', 'how long to wait for them (default: 30s)', duration)
    .option('--force', 'leave even if some cannot be reached, or this Broker hosts gateways')
    .addHelpText('after', examples(`waybill ${word} leave`, `waybill ${word} leave --force --timeout 10s`))
    .action(async ({ timeout = 0, force }: { timeout?: number; force?: boolean }) => {
      const service = cli.service(TerritoryService);
      const territory = (await service.getTerritory({})).territory!;
      await cli.confirm(`Leave the ${titleOf(territory)}?`);
      const { unreachedMembers } = await service.leaveTerritory({ timeout: durationFromMs(timeout), force });
      await cli.out.result(`Left the ${titleOf(territory)}.`, { name: territory.name, unreachedMembers });
      if (unreachedMembers.length === 0) return;
      cli.note(
        `Not told: ${unreachedMembers.map(quote).join(', ')}. If no other member tells them, use "waybill ${word} remove" there.`,
      );
    });
}

function members(cli: Cli): AsyncIterable<Member> {
  return paged(
    (pageToken) => cli.service(TerritoryService).listMembers({ pageToken, pageSize: LIMITS.pageSize }),
    (page) => page.members,
  );
}

/** A join needs only one connection, but a member needs one to and from each other. */
async function noteUnmet(cli: Cli): Promise<void> {
  for await (const { name, link } of members(cli)) {
    if (link?.problem) cli.note(`The member ${quote(name)} has not been reached yet. ${link.problem}`);
    else if (link && !link.inbound)
      cli.note(`The member ${quote(name)} has not connected to this Broker. "waybill territory list" there says why.`);
  }
}

async function findMember(cli: Cli, name: string): Promise<Member> {
  for await (const member of members(cli)) if (member.name === name) return member;
  throw new WaybillError(
    'MEMBER_NOT_FOUND',
    `There is no member ${quote(name)}. "waybill territory list" shows those there are.`,
  );
}

async function showMember(cli: Cli, name: string): Promise<void> {
  const member = await findMember(cli, name);
  const { addresses, description, joinTime, dialAddresses, keepAlive, link, queue } = member;
  const linkDetails = queue && {
    'Dialled at': dialAddresses.length > 0 ? dialAddresses : undefined,
    'Keep-alive': keepAliveText(keepAlive),
    Link: linkText(link),
    ...queueDetails(queue),
  };
  await cli.out.detail(MemberSchema, member, {
    Member: name,
    Description: description,
    Addresses: addresses,
    Joined: joinTime,
    ...linkDetails,
  });
}

function kindWord({ kind }: Territory): string {
  return kind === TerritoryKind.CLUSTER ? 'cluster' : 'territory';
}

function titleOf(territory: Territory): string {
  return `${kindWord(territory)} ${quote(territory.name)}`;
}

function report(cli: Cli, verb: string, territory: Territory): Promise<void> {
  return cli.out.result(`${verb} the ${titleOf(territory)}.`, messageJson(TerritorySchema, territory));
}
