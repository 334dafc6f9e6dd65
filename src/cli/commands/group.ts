import type { Command } from 'commander';
import {
  type ClientGroup,
  ClientGroupSchema,
  type LifeCycle,
  LifeCycleSchema,
  OverflowSchema,
} from '../../../gen/ts/waybill/v1/client_group_pb.js';
import {
  ClientGroupService,
  type UpdateClientGroupResponse,
} from '../../../gen/ts/waybill/v1/client_group_service_pb.js';
import { ClientService } from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { type StorageType, StorageTypeSchema } from '../../../gen/ts/waybill/v1/common_pb.js';
import { ClientGroupStatsSchema } from '../../../gen/ts/waybill/v1/stats_pb.js';
import { hasReason, quote } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { choice, choiceName, choiceNames } from '../choices.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { type GroupOptions, type Lists, settingsOf, withLists, withSettings } from './group-options.js';
import { messageJson } from '../output/output.js';
import { counterText } from '../output/counter-text.js';
import { counted, formatSize } from '../output/text.js';
import { maskOf } from '../update-mask.js';

export const addGroupCommands: Commands = (program, cli) => {
  const group = noun(program, 'group', 'Client groups: what their clients may do, and how their queues behave');
  for (const add of [addCreate, addList, addShow, addSet, addListEdits, addDestroy]) add(group, cli);
};

function addCreate(group: Command, cli: Cli): void {
  const command = group
    .command('create <name>')
    .description('Create a client group')
    .option('--life-cycle <kind>', `${choiceNames(LifeCycleSchema)} (default: the first)`, choice(LifeCycleSchema))
    .option('--storage <kind>', `${choiceNames(StorageTypeSchema)} (default: the first)`, choice(StorageTypeSchema));
  withSettings(command)
    .addHelpText(
      'after',
      examples(
        'waybill group create billing --can-subscribe Shop::Order,Shop::Refund',
        'waybill group create shops --life-cycle destroy-on-disconnect --can-publish Shop::Order',
      ),
    )
    .action(async (name: string, options: GroupOptions & { lifeCycle?: LifeCycle; storage?: StorageType }) => {
      const fixed = { name, lifeCycle: options.lifeCycle ?? 0, storageType: options.storage ?? 0 };
      const clientGroup = { ...settingsOf(options).group, ...fixed };
      const response = await cli.service(ClientGroupService).createClientGroup({ clientGroup });
      await report(cli, 'Created', response.clientGroup!);
      await warnIfMissing(cli, clientGroup.deadLetterClient);
    });
}

function addList(group: Command, cli: Cli): void {
  group
    .command('list [name...]')
    .description('List client groups')
    .option('--can-publish <type>', 'only those that may publish this event type')
    .option('--can-subscribe <type>', 'only those that may receive this event type')
    .addHelpText('after', examples('waybill group list', 'waybill group list --can-publish Shop::Order'))
    .action(async (names: string[], options: { canPublish?: string; canSubscribe?: string }) => {
      const request = { ...options, names, pageSize: LIMITS.pageSize };
      const groups = paged(
        (pageToken) => cli.service(ClientGroupService).listClientGroups({ ...request, pageToken }),
        (page) => page.clientGroups,
      );
      await cli.out.table(
        ClientGroupSchema,
        groups,
        {
          Name: ({ name }) => name,
          'Life cycle': ({ lifeCycle }) => choiceName(LifeCycleSchema, lifeCycle),
          Storage: ({ storageType }) => choiceName(StorageTypeSchema, storageType),
          Publishes: ({ canPublish }) => canPublish.length,
          Receives: ({ canSubscribe }) => canSubscribe.length,
          Description: ({ description }) => description,
        },
        'No client groups.',
      );
    });
}

function addShow(group: Command, cli: Cli): void {
  group
    .command('show <name>')
    .description("Show a group's settings and lists")
    .addHelpText('after', examples('waybill group show billing'))
    .action(async (name: string) => {
      await show(cli, (await cli.service(ClientGroupService).getClientGroup({ name })).clientGroup!);
    });

  group
    .command('stats <name>')
    .description("Show what a group's clients have sent")
    .addHelpText('after', examples('waybill group stats shops'))
    .action(async (name: string) => {
      const stats = (await cli.service(ClientGroupService).getClientGroupStats({ name })).stats!;
      await cli.out.detail(ClientGroupStatsSchema, stats, {
        Group: stats.name,
        Clients: stats.clients,
        Published: counterText(stats.published),
        Delivered: counterText(stats.delivered),
        Created: stats.createTime,
        Changed: stats.updateTime,
      });
    });
}

function show(cli: Cli, group: ClientGroup): Promise<void> {
  const { retry, queueLimit, acl } = group;
  return cli.out.detail(ClientGroupSchema, group, {
    Name: group.name,
    Description: group.description,
    'Life cycle': choiceName(LifeCycleSchema, group.lifeCycle),
    Storage: choiceName(StorageTypeSchema, group.storageType),
    'Can publish': group.canPublish,
    'Can subscribe': group.canSubscribe,
    'Log on publish': group.logPublish,
    'Log on acknowledge': group.logAcknowledge,
    'Back-off': retry?.backoff,
    'Longest back-off': retry?.maxBackoff,
    'Acknowledge within': retry?.ackDeadline,
    'Most deliveries': retry?.maxDeliveries || undefined,
    'Longest queue': queueLimit?.maxLength || undefined,
    'Largest queue': queueLimit?.maxBytes ? formatSize(queueLimit.maxBytes) : undefined,
    Overflow: queueLimit && choiceName(OverflowSchema, queueLimit.overflow),
    'Dead letters go to': group.deadLetterClient || undefined,
    Priorities: group.priorities,
    'Idempotency window': group.idempotencyWindow,
    Users: acl?.users,
    'Claimed groups': acl?.claimedGroups.length ? acl.claimedGroups : undefined,
    Authenticators: acl?.authenticators,
    'Needs TLS': group.encryptionRequired,
    'Needs access label': group.accessLabelRequired,
    'Built in': group.systemDefined || undefined,
    Created: group.createTime,
    Changed: group.updateTime,
  });
}

const FORCE = 'remove the subscriptions to types that the group may no longer receive';

function addSet(group: Command, cli: Cli): void {
  withSettings(group.command('set <name>').description('Change settings of a group. A list is replaced whole'))
    .option('--force', FORCE)
    .addHelpText(
      'after',
      examples(
        'waybill group set billing --backoff 1s --max-deliveries 5 --dead-letter-client failed',
        "waybill group set billing --log-acknowledge ''",
      ),
    )
    .action(async (name: string, options: GroupOptions & { force?: boolean }) => {
      const { group: settings, given } = settingsOf(options);
      const request = { clientGroup: { ...settings, name }, updateMask: maskOf(given), force: options.force };
      await reportUpdate(cli, await cli.service(ClientGroupService).updateClientGroup(request));
      await warnIfMissing(cli, settings.deadLetterClient);
    });
}

function addListEdits(group: Command, cli: Cli): void {
  const edit =
    (verb: 'add' | 'remove') =>
    async (name: string, { force, ...lists }: Lists & { force?: boolean }) => {
      maskOf(lists);
      const request = { clientGroup: { name }, [verb]: lists, force };
      await reportUpdate(cli, await cli.service(ClientGroupService).updateClientGroup(request));
    };
  withLists(group.command('add <name>').description("Add event types to a group's lists"))
    .addHelpText('after', examples('waybill group add billing --can-subscribe Shop::Refund'))
    .action(edit('add'));
  withLists(group.command('remove <name>').description("Take event types out of a group's lists"))
    .option('--force', FORCE)
    .addHelpText('after', examples('waybill group remove billing --can-subscribe Shop::Refund --force'))
    .action(edit('remove'));
}

function addDestroy(group: Command, cli: Cli): void {
  group
    .command('destroy <name>')
    .description('Destroy a client group')
    .option('--force', 'destroy its clients too, with their queues')
    .addHelpText('after', examples('waybill group destroy billing'))
    .action(async (name: string, { force }: { force?: boolean }) => {
      await cli.confirm(
        `Destroy the client group ${quote(name)}${force ? ', with its clients and their queues' : ''}?`,
      );
      const { deletedClients } = await cli.service(ClientGroupService).deleteClientGroup({ name, force });
      const clients = deletedClients > 0 ? ` and its ${counted(deletedClients, 'client')}` : '';
      await cli.out.result(`Destroyed the client group ${quote(name)}${clients}.`, { name, deletedClients });
    });
}

/** The Broker takes any name, since the client may be created later. A misspelt one would lose expired events unseen. */
async function warnIfMissing(cli: Cli, deadLetterClient: string | undefined): Promise<void> {
  if (!deadLetterClient) return;
  try {
    await cli.service(ClientService).getClient({ clientId: deadLetterClient });
  } catch (error) {
    if (!hasReason(error, 'CLIENT_NOT_FOUND')) return; // The group has been changed, so the command must not fail.
    cli.note(
      `warning: There is no client ${quote(deadLetterClient)}. Until it is created, expired events are dropped, and no event becomes a dead letter.`,
    );
  }
}

async function reportUpdate(cli: Cli, { clientGroup, revokedEvents }: UpdateClientGroupResponse): Promise<void> {
  await report(cli, 'Changed', clientGroup!);
  const { deadLetters = 0n, dropped = 0n } = revokedEvents ?? {};
  const events = (count: bigint): string => `${counted(count, 'queued event')} that it may no longer receive`;
  if (deadLetters > 0n) cli.note(`Moved ${events(deadLetters)} to ${quote(clientGroup!.deadLetterClient)}.`);
  if (dropped > 0n) cli.note(`warning: Dropped ${events(dropped)}.`);
}

function report(cli: Cli, verb: string, group: ClientGroup): Promise<void> {
  return cli.out.result(`${verb} the client group ${quote(group.name)}.`, messageJson(ClientGroupSchema, group));
}
