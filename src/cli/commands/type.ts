import { type Duration, durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Command } from 'commander';
import { type StorageType, StorageTypeSchema } from '../../../gen/ts/waybill/v1/common_pb.js';
import {
  type EventType,
  EventTypeSchema,
  type Protection,
  ProtectionSchema,
} from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { EventTypeStatsSchema } from '../../../gen/ts/waybill/v1/stats_pb.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { messageOutline } from '../../schema/outline.js';
import { paged } from '../../transport/pages.js';
import { duration, notEmpty, onOrOff, size } from '../arguments.js';
import { choice, choiceName, choiceNames } from '../choices.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { counterText } from '../output/counter-text.js';
import { messageJson } from '../output/output.js';
import { counted } from '../output/text.js';
import { addCheckCommand } from './type-check.js';
import { addFieldCommands } from './type-fields.js';
import { addFormatCommands } from './type-formats.js';
import { addInfosetCommands } from './type-infosets.js';
import { adlLines, FORCE, parseFields, reportType } from '../output/type-text.js';
import { maskOf } from '../update-mask.js';

interface Settings {
  description?: string;
  timeToLive?: Duration;
  storage?: StorageType;
  allowUnknownFields?: boolean;
  protect?: Protection;
  history?: Duration | 'off';
  historyBytes?: number;
}

export const addTypeCommands: Commands = (program, cli) => {
  const type = noun(program, 'type', 'Event types: what each kind of event holds');
  const own = [addCreate, addList, addShow, addSet];
  for (const add of [...own, addFieldCommands, addInfosetCommands, addFormatCommands, addCheckCommand, addDestroy])
    add(type, cli);
};

function withSettings(command: Command): Command {
  const time = (text: string): Duration => durationFromMs(duration(text));
  const span = (text: string): Duration | 'off' => (text === 'off' ? text : time(text));
  return command
    .option('--description <text>', 'free text')
    .option('--time-to-live <time>', 'how long its events may wait (0: forever)', time)
    .option('--history <time>', 'how long to keep its events for search and replay (0: no bound in time), or off', span)
    .option('--history-bytes <size>', 'the most of them to keep (0: no bound in size)', size)
    .option('--storage <kind>', choiceNames(StorageTypeSchema), choice(StorageTypeSchema))
    .option('--allow-unknown-fields <on|off>', 'whether fields that it never had pass through', onOrOff)
    .option(
      '--protect <who>',
      `whose old programs a change may not break: ${choiceNames(ProtectionSchema)}`,
      choice(ProtectionSchema),
    );
}

/** Undefined if the flags say nothing of it. */
function historyOf({ history, historyBytes }: Settings): { maxAge?: Duration; maxBytes?: bigint } | undefined {
  if (history === undefined && historyBytes === undefined) return undefined;
  if (history !== 'off') return { maxAge: history, maxBytes: BigInt(historyBytes ?? 0) };
  if (!historyBytes) return {};
  throw new WaybillError('INVALID_ARGUMENT', 'Give --history off or --history-bytes, but not both.');
}

function addCreate(type: Command, cli: Cli): void {
  withSettings(type.command('create <name> [fields]').description('Create an event type'))
    .addHelpText(
      'after',
      examples(
        "waybill type create Shop::Order 'long id; struct { string sku; int quantity; } lines[];'",
        "waybill type create Sensor::Reading 'double value;' --storage volatile --time-to-live 5m",
      ),
    )
    .action(async (name: string, declarations: string | undefined, { storage, ...settings }: Settings) => {
      const wanted = {
        ...settings,
        name,
        storageType: storage,
        history: historyOf(settings),
        fields: await parseFields(declarations ?? ''),
      };
      const response = await cli.service(EventTypeService).setEventTypes({ eventTypes: [wanted], mustCreate: true });
      await reportType(cli, 'Created', response.eventTypes[0]);
    });
}

function addList(type: Command, cli: Cli): void {
  type
    .command('list [name...]')
    .description('List event types')
    .option('--scope <scope>', 'only those in this scope, or in one within it')
    .addHelpText('after', examples('waybill type list', 'waybill type list --scope Shop'))
    .action(async (names: string[], { scope }: { scope?: string }) => {
      const types = paged(
        (pageToken) =>
          cli.service(EventTypeService).listEventTypes({ names, scope, pageSize: LIMITS.pageSize, pageToken }),
        (page) => page.eventTypes,
      );
      await cli.out.table(
        EventTypeSchema,
        types,
        {
          Name: ({ name }) => name,
          Fields: ({ fields, protobuf }) => protobuf?.messageName ?? fields.length,
          Storage: ({ storageType }) => choiceName(StorageTypeSchema, storageType),
          'Time to live': ({ timeToLive }) => timeToLive ?? 'forever',
          Description: ({ description }) => description,
        },
        'No event types.',
      );
    });
}

function addShow(type: Command, cli: Cli): void {
  type
    .command('show <name>')
    .description('Show an event type as a configuration file has it')
    .option('--revision <revision>', 'a past revision, as an event names it')
    .addHelpText('after', examples('waybill type show Shop::Order'))
    .action(async (name: string, { revision }: { revision?: string }) => {
      const shown = (await cli.service(EventTypeService).getEventType({ name, revision })).eventType!;
      if (cli.json) await cli.out.json(messageJson(EventTypeSchema, shown));
      else await cli.out.lines([`// Revision ${shown.revision}`, ...typeLines(shown)]);
    });

  type
    .command('stats <name>')
    .description("Show an event type's traffic, and how much depends on it")
    .addHelpText('after', examples('waybill type stats Shop::Order'))
    .action(async (name: string) => {
      const stats = (await cli.service(EventTypeService).getEventTypeStats({ name })).stats!;
      await cli.out.detail(EventTypeStatsSchema, stats, {
        Type: stats.name,
        Published: counterText(stats.published),
        Delivered: counterText(stats.delivered),
        'From other Brokers': counterText(stats.forwardsReceived),
        Unclaimed: stats.unclaimed,
        Duplicates: stats.duplicates,
        Dropped: stats.dropped,
        'With an outdated field': stats.outdated,
        Subscriptions: stats.subscriptions,
        'Filter errors': stats.filterErrors,
        'Groups that publish': stats.groupsCanPublish,
        'Groups that receive': stats.groupsCanSubscribe,
        Created: stats.createTime,
        Changed: stats.updateTime,
      });
    });
}

/** An imported message is shown by its fields. `config export` has the descriptors themselves. */
function typeLines(type: EventType): string[] {
  if (!type.protobuf) return adlLines({ eventTypes: [type] });
  const lines = adlLines({
    eventTypes: [{ ...type, protobuf: { ...type.protobuf, descriptorSet: new Uint8Array() } }],
  });
  const outline = messageOutline(type.protobuf).map((line) => `        // ${line}`);
  return lines.toSpliced(lines.lastIndexOf('    }'), 0, ...outline);
}

function addSet(type: Command, cli: Cli): void {
  withSettings(type.command('set <name>').description('Change settings of an event type'))
    .option('--fields <declarations>', 'all its fields; those that it had before keep their numbers', notEmpty)
    .option('--force', FORCE)
    .addHelpText(
      'after',
      examples(
        'waybill type set Shop::Order --time-to-live 7d',
        'waybill type set Shop::Order --history 7d --history-bytes 10GiB',
      ),
    )
    .action(async (name: string, options: Settings & { fields?: string; force?: boolean }) => {
      const { description, timeToLive, storage, allowUnknownFields, protect, force } = options;
      const fields = options.fields === undefined ? undefined : await parseFields(options.fields);
      const updateMask = maskOf({
        description,
        time_to_live: timeToLive,
        storage_type: storage,
        allow_unknown_fields: allowUnknownFields,
        protect,
        fields,
        ...(options.history === 'off'
          ? { history: true }
          : { 'history.max_age': options.history, 'history.max_bytes': options.historyBytes }),
      });
      const eventType = {
        name,
        description,
        timeToLive,
        storageType: storage,
        allowUnknownFields,
        protect,
        fields,
        history: historyOf(options),
      };
      if (options.history === 'off') await cli.confirm(`Turn off the history of ${name}, and drop all its events?`);
      const response = await cli.service(EventTypeService).updateEventType({ eventType, updateMask, force });
      await reportType(cli, 'Changed', response.eventType!);
    });
}

function addDestroy(type: Command, cli: Cli): void {
  type
    .command('destroy <name...>')
    .description('Destroy event types, all or none, with their history. Their queued events can still be received')
    .option('--force', "remove the subscriptions to them, and take them out of groups' lists")
    .option('--if-exists', 'pass over a name that is unknown')
    .addHelpText('after', examples('waybill type destroy Shop::Order Shop::Refund --force'))
    .action(async (names: string[], { force, ifExists }: { force?: boolean; ifExists?: boolean }) => {
      await cli.confirm(`Destroy ${names.join(', ')}${force ? ', with all that depends on them' : ''}?`);
      const { deleted } = await cli
        .service(EventTypeService)
        .deleteEventTypes({ names, force, allowMissing: ifExists });
      await cli.out.result(`Destroyed ${counted(deleted, 'event type')}.`, { deleted });
    });
}
