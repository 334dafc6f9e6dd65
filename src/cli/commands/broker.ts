import type { Command } from 'commander';
import {
  BrokerInfoSchema,
  type BrokerSettings,
  BrokerSettingsSchema,
  type BrokerStats,
  BrokerStatsSchema,
} from '../../../gen/ts/waybill/v1/broker_pb.js';
import { BrokerService, GetBrokerResponseSchema } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { hasReason, quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { notEmpty, onOrOff, size } from '../arguments.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { messageJson } from '../output/output.js';
import { shareText } from './server.js';
import { type Cell, counted, formatSize } from '../output/text.js';

const WHICH = "the Broker (default: that of --server, or the server's default)";

export const addBrokerCommands: Commands = (program, cli) => {
  const broker = noun(program, 'broker', 'Create, list, set and destroy the Brokers of a server');
  addReading(broker, cli);
  addChanging(broker, cli);
};

const addReading: Commands = (broker, cli) => {
  broker
    .command('list')
    .description('List the Brokers')
    .addHelpText('after', examples('waybill broker list'))
    .action(async () => {
      const brokers = paged(
        (pageToken) => cli.service(BrokerService).listBrokers({ pageToken }),
        (page) => page.brokers,
      );
      await cli.out.table(
        BrokerInfoSchema,
        brokers,
        {
          Name: ({ name }) => name,
          Default: ({ isDefault }) => isDefault,
          State: ({ available }) => (available ? 'open' : 'reopening'),
          'Member of': ({ territory, cluster }) => territory || cluster,
          Created: ({ createTime }) => createTime,
          Description: ({ description }) => description,
        },
        'No Brokers. "waybill broker create NAME --default" makes one.',
      );
    });

  broker
    .command('show')
    .description('Show a Broker and its settings')
    .argument('[name]', WHICH)
    .addHelpText('after', examples('waybill broker show', 'waybill broker show orders'))
    .action(async (name?: string) => {
      const shown = await cli.service(BrokerService).getBroker({ broker: name });
      const [info, settings] = [shown.broker!, shown.settings!];
      await cli.out.detail(GetBrokerResponseSchema, shown, {
        Name: info.name,
        Id: info.id,
        Default: info.isDefault,
        Territory: info.territory || undefined,
        Cluster: info.cluster || undefined,
        Created: info.createTime,
        Description: settings.description,
        'Max event bytes': formatSize(settings.maxEventBytes || LIMITS.eventBytes),
        'Max stored bytes': formatSize(settings.maxStoredBytes || LIMITS.storedBytes),
        'Max volatile bytes': formatSize(settings.maxVolatileBytes || LIMITS.volatileBytes),
        'Event logging': settings.eventLogging ? 'on' : 'off',
      });
    });

  broker
    .command('stats')
    .description('Show what a Broker holds and has done')
    .argument('[name]', WHICH)
    .addHelpText('after', examples('waybill broker stats', 'waybill broker stats orders --json'))
    .action(async (name?: string) => {
      const stats = (await cli.service(BrokerService).getBrokerStats({ broker: name })).stats!;
      await cli.out.detail(BrokerStatsSchema, stats, statsLines(stats));
    });
};

const addChanging: Commands = (broker, cli) => {
  withSettings(broker.command('create'))
    .description('Create an empty Broker')
    .argument('<name>')
    .option('--default', 'make it the default Broker')
    .addHelpText('after', examples('waybill broker create orders --max-stored-bytes 10GiB --default'))
    .action(async (name: string, { default: makeDefault, ...settings }: SettingFlags & { default?: boolean }) => {
      const created = await cli.service(BrokerService).createBroker({ name, settings, makeDefault });
      await cli.out.result(`Created the Broker ${quote(name)}.`, messageJson(BrokerInfoSchema, created.broker!));
    });

  withSettings(broker.command('set'))
    .description("Change a Broker's settings")
    .argument('[name]', WHICH, notEmpty)
    .addHelpText(
      'after',
      examples('waybill broker set --max-stored-bytes 200GiB', 'waybill broker set orders --event-logging on'),
    )
    .action(async (name: string | undefined, settings: SettingFlags) => {
      const paths = BrokerSettingsSchema.fields.flatMap((field) => (field.localName in settings ? [field.name] : []));
      if (paths.length === 0)
        throw new WaybillError('INVALID_ARGUMENT', 'Give a setting to change. --help lists them.');
      const updated = await cli.service(BrokerService).updateBroker({ broker: name, settings, updateMask: { paths } });
      await cli.out.result(`Changed ${paths.join(', ')}.`, messageJson(BrokerSettingsSchema, updated.settings!));
    });

  broker
    .command('default')
    .description('Choose the Broker of those who name none')
    .argument('[name]')
    .option('--none', 'have no default Broker')
    .addHelpText('after', examples('waybill broker default orders', 'waybill broker default --none'))
    .action(async (name: string | undefined, { none = false }: { none?: boolean }) => {
      if (none === Boolean(name)) throw new WaybillError('INVALID_ARGUMENT', "Give either a Broker's name or --none.");
      await cli.service(BrokerService).setDefaultBroker({ name, none });
      const sentence = name ? `The default Broker is ${quote(name)}.` : 'There is no default Broker.';
      await cli.out.result(sentence, { defaultBroker: name ?? '' });
    });

  broker
    .command('destroy')
    .description('Destroy a Broker with all its definitions and queued events')
    .argument('<name>')
    .addHelpText('after', examples('waybill broker destroy staging --yes'))
    .action((name: string) => destroy(cli, name));
};

type SettingFlags = Partial<Omit<BrokerSettings, '$typeName' | '$unknown'>>;

/** Each flag is named as its field. */
function withSettings(command: Command): Command {
  const bytes = (text: string): bigint => BigInt(size(text));
  return command
    .option('--description <text>', 'free text for operators')
    .option('--max-event-bytes <size>', `the largest event; 0 means ${formatSize(LIMITS.eventBytes)}`, bytes)
    .option('--max-stored-bytes <size>', `quota of guaranteed events; 0 means ${formatSize(LIMITS.storedBytes)}`, bytes)
    .option(
      '--max-volatile-bytes <size>',
      `quota of volatile events; 0 means ${formatSize(LIMITS.volatileBytes)}`,
      bytes,
    )
    .option('--event-logging <on|off>', "whether the groups' logging lists are in force", onOrOff);
}

async function destroy(cli: Cli, name: string): Promise<void> {
  // An empty name would stand for the Broker of --server, and an unset shell variable must destroy nothing.
  if (name === '') throw new WaybillError('INVALID_ARGUMENT', 'Name the Broker to destroy.');
  const brokers = cli.service(BrokerService);
  const { stats } = await brokers.getBrokerStats({ broker: name }).catch((error: unknown) => {
    // One whose store does not open cannot be counted, but can be destroyed.
    if (hasReason(error, 'STORE_FAILED')) return { stats: undefined };
    throw error;
  });
  const contents = stats
    ? `${counted(stats.clients, 'client')} and ${counted(stats.backlogEvents, 'queued event')}`
    : 'all that it holds';
  await cli.confirm(`Destroy the Broker ${quote(name)}, with ${contents}?`);
  await brokers.deleteBroker({ broker: name });
  await cli.out.result(`Destroyed the Broker ${quote(name)}.`, { destroyed: name });
}

function statsLines(stats: BrokerStats): Record<string, Cell> {
  return {
    'Event types': stats.eventTypes,
    'Client groups': stats.clientGroups,
    Clients: stats.clients,
    Sessions: stats.sessions,
    Published: stats.publishedEvents,
    Delivered: stats.deliveredEvents,
    Queued: stats.queuedEvents,
    Acknowledged: stats.acknowledgedEvents,
    Unclaimed: stats.unclaimedEvents,
    'In queues now': stats.backlogEvents,
    Stored: shareText(stats.storedBytes, stats.maxStoredBytes),
    Volatile: shareText(stats.volatileBytes, stats.maxVolatileBytes),
    'Largest queues': stats.largestQueues.map(
      ({ name, length, bytes }) => `${name} (${counted(length, 'event')}, ${formatSize(bytes)})`,
    ),
  };
}
