import { create } from '@bufbuild/protobuf';
import type { Timestamp } from '@bufbuild/protobuf/wkt';
import { type Command, InvalidArgumentError } from 'commander';
import {
  type LogEntry,
  LogEntrySchema,
  type LogSettings,
  LogSettingsSchema,
  type LogStatus,
  LogStatusSchema,
  LogTopic,
} from '../../../gen/ts/waybill/v1/log_pb.js';
import { LogService } from '../../../gen/ts/waybill/v1/log_service_pb.js';
import { ServerService } from '../../../gen/ts/waybill/v1/server_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { moment, onOrOff, wholeNumber } from '../arguments.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { messageJson } from '../output/output.js';
import { cellText, counted } from '../output/text.js';

const TOPICS = [LogTopic.INFO, LogTopic.WARNING, LogTopic.ALERT];

export const addLogCommands: Commands = (program, cli) => {
  const log = noun(program, 'log', 'Read, prune and direct the server log');
  addLogVerbs(log, cli, () => cli.service(LogService));
  addReading(log, cli);
  addChanging(log, cli);
};

/** The calls behind `show`, `status` and `prune`, which a server has for its own log and a supervisor for its servers'. */
export interface LogSource {
  listLogEntries(request: Query & { pageSize: number; pageToken: string }): Promise<LogPage>;
  getLogStatus(request: object): Promise<{ status?: LogStatus }>;
  pruneLog(request: { endTime: Timestamp }): Promise<{ prunedEntries: bigint }>;
}

/** @param operand What the commands take after their verb, if anything. `sourceOf` is given its value. */
export function addLogVerbs(
  log: Command,
  cli: Cli,
  sourceOf: (operand: string) => LogSource,
  operand?: { readonly name: string; readonly example: string },
): void {
  const verb = (name: string, description: string, ...samples: string[]): Command => {
    const start = [operand ? 'waybill supervisor log' : 'waybill log', name, operand?.example];
    return log
      .command(operand ? `${name} <${operand.name}>` : name)
      .description(description)
      .addHelpText('after', examples(...samples.map((flags) => [...start, flags].filter(Boolean).join(' '))));
  };

  const show = verb('show', 'Print entries, oldest first', '--last 20', '--since 2h --topic warning')
    .option('--since <time>', 'from a date, or from this long ago', moment)
    .option('--topic <topic>', 'at least this grave: info, warning or alert', topic)
    .option('--last <count>', 'only the newest so many', wholeNumber(1));
  show.action(async () => {
    const { since, topic: minTopic, last } = show.opts<{ since?: Timestamp; topic?: LogTopic; last?: number }>();
    const [source, query] = [sourceOf(show.args[0]), { startTime: since, minTopic }];
    const found = last ? await newest(cli, query, last, source) : entries(source, query);
    for await (const entry of found) await print(cli, entry);
  });

  const extent = verb('status', 'Show how many entries there are, and from when to when', '');
  extent.action(async () => {
    const status = (await sourceOf(extent.args[0]).getLogStatus({})).status!;
    await cli.out.detail(LogStatusSchema, status, {
      Entries: status.entries,
      First: status.firstTime,
      Last: status.lastTime,
    });
  });

  const prune = verb('prune', 'Delete old entries', '--before 30d', '--before 2030-01-31T12:00Z');
  prune.requiredOption('--before <time>', 'up to a date, or up to this long ago', moment).action(async () => {
    const { before } = prune.opts<{ before: Timestamp }>();
    await cli.confirm(`Delete the log's entries up to ${cellText(before)}?`);
    const { prunedEntries } = await sourceOf(prune.args[0]).pruneLog({ endTime: before });
    await cli.out.result(`Deleted ${counted(prunedEntries, 'entry', 'entries')}.`, { prunedEntries });
  });
}

const addReading: Commands = (log, cli) => {
  log
    .command('follow')
    .description('Print entries as they are written, until Ctrl-C')
    .option('--topic <topic>', 'at least this grave: info, warning or alert', topic)
    .option('--last <count>', 'begin with the newest so many', wholeNumber(0), 10)
    .addHelpText('after', examples('waybill log follow', 'waybill log follow --topic alert --last 0 --json'))
    .action(async ({ topic: minTopic, last }: { topic?: LogTopic; last: number }) => {
      const signal = cli.interruption();
      const [first] = last ? await newest(cli, { minTopic }, last) : [];
      const request = { minTopic, afterNumber: first && first.number - 1n };
      try {
        for await (const batch of cli.service(LogService).followLog(request, { signal })) {
          for (const entry of batch.entries) await print(cli, entry);
        }
      } catch (error) {
        if (!signal.aborted) throw error;
      }
    });

  log
    .command('settings')
    .description('Show the topics that are logged, and the outputs')
    .addHelpText('after', examples('waybill log settings'))
    .action(async () => printSettings(cli, (await cli.service(ServerService).getServerSettings({})).settings?.log));
};

const addChanging: Commands = (log, cli) => {
  const orOff = (text: string): string => (text === 'off' ? '' : text);
  log
    .command('set')
    .description('Choose the topics that are logged, and the outputs')
    .option('--topics <list>', 'what to log, from info,warning,alert', (text) => text.split(',').map(topic))
    .option('--stderr <on|off>', "JSON lines on the server's stderr", onOrOff)
    .option('--syslog <host[:port]|off>', 'a syslog collector, over UDP', orOff)
    .option('--syslog-facility <name>', 'user, daemon, or local0 to local7')
    .option('--snmp <host[:port]|off>', 'a receiver of SNMPv2c traps', orOff)
    .option('--snmp-oid <oid>', 'the OID under which traps are numbered')
    .addHelpText(
      'after',
      examples(
        'waybill log set --topics warning,alert',
        'waybill log set --syslog logs.example.com --syslog-facility local3',
      ),
    )
    .action(async (flags: SettingFlags) => {
      const changes = {
        mutedTopics: flags.topics && TOPICS.filter((each) => !flags.topics?.includes(each)),
        muteStderr: flags.stderr === undefined ? undefined : !flags.stderr,
        syslogAddress: flags.syslog,
        syslogFacility: flags.syslogFacility,
        snmpAddress: flags.snmp,
        snmpOid: flags.snmpOid,
      };
      const changed = LogSettingsSchema.fields.filter(
        ({ localName }) => changes[localName as keyof typeof changes] !== undefined,
      );
      if (changed.length === 0)
        throw new WaybillError('INVALID_ARGUMENT', 'Give a setting to change. --help lists them.');
      const updateMask = { paths: changed.map(({ name }) => `log.${name}`) };
      const { settings } = await cli
        .service(ServerService)
        .updateServerSettings({ settings: { log: changes }, updateMask });
      await printSettings(cli, settings?.log);
    });
};

interface SettingFlags {
  readonly topics?: LogTopic[];
  readonly stderr?: boolean;
  readonly syslog?: string;
  readonly syslogFacility?: string;
  readonly snmp?: string;
  readonly snmpOid?: string;
}

interface Query {
  readonly startTime?: Timestamp;
  readonly minTopic?: LogTopic;
  readonly newestFirst?: boolean;
}

interface LogPage {
  readonly entries: LogEntry[];
  readonly nextPageToken: string;
}

function entries(source: LogSource, query: Query, pageSize: number = LIMITS.pageSize): AsyncIterable<LogEntry> {
  return paged(
    (pageToken) => source.listLogEntries({ ...query, pageSize, pageToken }),
    (page) => page.entries,
  );
}

/** The newest `count` entries that match, oldest first. */
export async function newest(
  cli: Cli,
  query: Query,
  count: number,
  source: LogSource = cli.service(LogService),
): Promise<LogEntry[]> {
  const found: LogEntry[] = [];
  for await (const entry of entries(source, { ...query, newestFirst: true }, Math.min(count, LIMITS.pageSize))) {
    if (found.push(entry) === count) break;
  }
  return found.reverse();
}

export function entryText({ createTime, topic, broker, text, code }: LogEntry): string {
  return `${cellText(createTime)}  ${topicName(topic).padEnd(7)}  ${broker && `[${broker}] `}${text} (${code})`;
}

function print(cli: Cli, entry: LogEntry): Promise<void> {
  return cli.out.result(entryText(entry), messageJson(LogEntrySchema, entry));
}

function printSettings(cli: Cli, settings: LogSettings = create(LogSettingsSchema)): Promise<void> {
  return cli.out.detail(LogSettingsSchema, settings, {
    Topics: TOPICS.filter((each) => !settings.mutedTopics.includes(each)).map(topicName),
    Stderr: settings.muteStderr ? 'off' : 'on',
    Syslog: settings.syslogAddress || 'off',
    'Syslog facility': settings.syslogFacility || undefined,
    SNMP: settings.snmpAddress || 'off',
    'SNMP OID': settings.snmpOid || undefined,
  });
}

function topicName(value: LogTopic): string {
  return (LogTopic[value] ?? 'unknown').toLowerCase();
}

function topic(text: string): LogTopic {
  const found = TOPICS.find((each) => topicName(each) === text.trim().toLowerCase());
  if (found === undefined) throw new InvalidArgumentError('The topics are info, warning and alert.');
  return found;
}
