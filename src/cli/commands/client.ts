import type { Timestamp } from '@bufbuild/protobuf/wkt';
import { type Command, InvalidArgumentError } from 'commander';
import { ClientSchema, type Ordering, OrderingSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import {
  ClientService,
  ClientSummarySchema,
  GetClientResponseSchema,
} from '../../../gen/ts/waybill/v1/client_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { moment, notEmpty, repeated, wholeNumber } from '../arguments.js';
import { choice, choiceName, choiceNames } from '../choices.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { addActivityCommands } from './client-activity.js';
import { addSubscriptionCommands } from './client-subscriptions.js';
import { noteGaps } from './history-options.js';
import { readDocument } from '../output/document.js';
import { messageJson } from '../output/output.js';
import { counted } from '../output/text.js';
import { maskOf } from '../update-mask.js';

interface Settings {
  appName?: string;
  shareLimit?: number;
  owner?: string;
  authenticator?: string;
}

export const addClientCommands: Commands = (program, cli) => {
  const client = noun(program, 'client', 'Clients: each has a queue, and the subscriptions that fill it');
  addCreate(client, cli);
  addSubscriptionCommands(client, cli);
  addList(client, cli);
  addShow(client, cli);
  addSet(client, cli);
  addActivityCommands(client, cli);
  addDestroy(client, cli);
};

function withSettings(command: Command): Command {
  return command
    .option('--app-name <name>', 'what program it is')
    .option('--share-limit <sessions>', 'the most sessions of a shared client, or "any"', shareLimit)
    .option('--owner <user>', 'the one user who may use it, under any authenticator unless one is given')
    .option('--authenticator <name>', 'who vouches for the owner');
}

function shareLimit(text: string): number {
  if (text === 'any' || text === '-1') return -1;
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a number of sessions from 1 up, or "any".');
}

function addCreate(client: Command, cli: Cli): void {
  const command = client
    .command('create')
    .description('Create a client, whose queue fills whether or not a program is connected')
    .argument('<id>', 'the id of the new client', notEmpty)
    .requiredOption('--group <group>', 'its client group')
    .option('--subscribe <type>', 'an event type or wildcard to subscribe to; can be repeated', repeated())
    .option('--since <time>', 'start in the past: from a date, or from this long ago', moment)
    .option('--shared', 'let several sessions use it at once and compete for its events')
    .option('--ordering <ordering>', `${choiceNames(OrderingSchema)} (default: by-key)`, choice(OrderingSchema));
  type Options = Settings & {
    group: string;
    subscribe?: string[];
    shared?: boolean;
    ordering?: Ordering;
    since?: Timestamp;
  };
  withSettings(command)
    .addHelpText(
      'after',
      examples(
        'waybill client create invoices --group billing',
        'waybill client create workers --group billing --shared --subscribe Shop::Order',
        'waybill client create reports --group billing --subscribe Shop::Order --since 7d',
      ),
    )
    .action(async (id: string, { subscribe = [], owner, authenticator, since, ...options }: Options) => {
      if (since && subscribe.length === 0) {
        throw new WaybillError('INVALID_ARGUMENT', '--since needs --subscribe, which says what to get from the past.');
      }
      const subscriptions = subscribe.map((type) => ({ type }));
      const wanted = { ...options, id, subscriptions, startTime: since, owner: { user: owner, authenticator } };
      const response = await cli.service(ClientService).createClient({ client: wanted });
      const created = response.client!;
      const sentence = `Created the client ${quote(created.id)} in the group ${quote(created.group)}.`;
      await cli.out.result(sentence, messageJson(ClientSchema, created));
      noteGaps(cli, response.gaps);
    });
}

function addList(client: Command, cli: Cli): void {
  client
    .command('list [id...]')
    .description('List clients')
    .option('--group <group>', 'only those of this group')
    .option('--subscribed-to <type>', 'only those with a subscription that covers this event type')
    .addHelpText('after', examples('waybill client list', 'waybill client list --subscribed-to Shop::Order'))
    .action(async (clientIds: string[], options: { group?: string; subscribedTo?: string }) => {
      const request = { ...options, clientIds, pageSize: LIMITS.pageSize };
      const clients = paged(
        (pageToken) => cli.service(ClientService).listClients({ ...request, pageToken }),
        (page) => page.clients,
      );
      await cli.out.table(
        ({ client, ...counts }) => ({
          ...messageJson(ClientSchema, client!),
          ...messageJson(ClientSummarySchema, counts),
        }),
        clients,
        {
          Id: ({ client }) => client?.id,
          Group: ({ client }) => client?.group,
          Application: ({ client }) => client?.appName,
          Subscriptions: ({ subscriptions }) => subscriptions,
          Sessions: ({ sessions }) => sessions,
          Queued: ({ queueLength }) => queueLength,
        },
        'No clients.',
      );
    });
}

function addShow(client: Command, cli: Cli): void {
  client
    .command('show <id>')
    .description("Show a client's settings")
    .option('--producer <id>', 'the producer whose last sequence number to show')
    .addHelpText('after', examples('waybill client show invoices'))
    .action(async (clientId: string, { producer }: { producer?: string }) => {
      const response = await cli.service(ClientService).getClient({ clientId, producerId: producer });
      const shown = response.client!;
      const { client: _client, ...rest } = response;
      const json = (): object => ({
        ...messageJson(ClientSchema, shown),
        ...messageJson(GetClientResponseSchema, rest),
      });
      await cli.out.detail(json, response, {
        Id: shown.id,
        Group: shown.group,
        Application: shown.appName,
        Shared: shown.shared,
        'Share limit': shown.shareLimit < 0 ? 'any' : shown.shareLimit,
        Ordering: choiceName(OrderingSchema, shown.ordering),
        Temporary: shown.temporary,
        Owner: shown.owner && `${shown.owner.user} (${shown.owner.authenticator})`,
        'Access label': shown.accessLabel || undefined,
        Subscriptions: shown.subscriptions.length,
        Sessions: response.sessions.length,
        'Last sequence': response.lastSequence,
        'Started from': shown.startTime,
        Created: shown.createTime,
      });
    });

  client
    .command('infoset <id>')
    .description('Print the JSON document that is kept with a client')
    .addHelpText('after', examples('waybill client infoset invoices'))
    .action(async (clientId: string) => {
      await cli.out.json((await cli.service(ClientService).getClient({ clientId })).client?.infoset ?? {});
    });
}

function addSet(client: Command, cli: Cli): void {
  type Options = Settings & { infoset?: string; lastSequence?: number; producer?: string };
  withSettings(client.command('set <id>').description("Change a client's settings"))
    .option('--infoset <file>', 'a JSON object to keep with it ("-": stdin)')
    .option('--last-sequence <number>', 'take publishes at or below this number for duplicates', wholeNumber())
    .option('--producer <id>', 'the producer that --last-sequence is for')
    .addHelpText(
      'after',
      examples(
        'waybill client set workers --share-limit 4',
        'waybill client set invoices --owner bob',
        'waybill client set importer --last-sequence 0',
      ),
    )
    .action(async (id: string, options: Options) => {
      const { appName, shareLimit, owner, authenticator, lastSequence } = options;
      const infoset = options.infoset === undefined ? undefined : await readDocument(cli, options.infoset);
      const onlyAuthenticator = owner === undefined ? authenticator : undefined;
      const given = {
        app_name: appName,
        share_limit: shareLimit,
        owner,
        'owner.authenticator': onlyAuthenticator,
        infoset,
      };
      const updateMask = maskOf(given, lastSequence !== undefined);
      const clients = cli.service(ClientService);
      const wanted = { id, appName, shareLimit, infoset, owner: { user: owner, authenticator } };
      const updated =
        updateMask.paths.length > 0 ? await clients.updateClient({ client: wanted, updateMask }) : undefined;
      if (lastSequence !== undefined) {
        await clients.setLastSequence({ clientId: id, producerId: options.producer, sequence: BigInt(lastSequence) });
      }
      const changed = (updated ?? (await clients.getClient({ clientId: id }))).client!;
      await cli.out.result(`Changed the client ${quote(id)}.`, messageJson(ClientSchema, changed));
    });
}

function addDestroy(client: Command, cli: Cli): void {
  client
    .command('destroy <id>')
    .description('Destroy a client with its queue and subscriptions')
    .addHelpText('after', examples('waybill client destroy invoices --yes'))
    .action(async (id: string) => {
      const clients = cli.service(ClientService);
      const { stats } = await clients.getClientStats({ clientId: id });
      await cli.confirm(`Destroy the client ${quote(id)} and its ${counted(stats?.length ?? 0, 'queued event')}?`);
      await clients.deleteClient({ clientId: id });
      await cli.out.result(`Destroyed the client ${quote(id)}.`, { id });
    });
}
