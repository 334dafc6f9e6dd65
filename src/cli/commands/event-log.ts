import { create, toJson } from '@bufbuild/protobuf';
import { TimestampSchema } from '@bufbuild/protobuf/wkt';
import { InvalidArgumentError } from 'commander';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import {
  EventLogService,
  GetEventLogResponseSchema,
  LoggedActionSchema,
  type LoggedEvent,
} from '../../../gen/ts/waybill/v1/event_log_service_pb.js';
import { EnvelopeSchema, EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import { paged } from '../../transport/pages.js';
import { uint64, wholeNumber } from '../arguments.js';
import { choiceName } from '../choices.js';
import { type Commands, examples, noun } from '../cli.js';
import { counted, formatSize } from '../output/text.js';

const PAGE_SIZE = 1000;
const FROM = 'how many of the oldest entries to pass over';

export const addEventLogCommands: Commands = (program, cli) => {
  const log = noun(program, 'event-log', 'The log of the published and acknowledged events that groups ask to keep');

  log
    .command('show')
    .description('Show whether events are logged, and how many entries there are')
    .addHelpText('after', examples('waybill event-log show'))
    .action(async () => {
      const status = await cli.service(EventLogService).getEventLog({});
      const values = { Logging: status.enabled ? 'on' : 'off', Entries: status.length, Size: formatSize(status.bytes) };
      await cli.out.detail(GetEventLogResponseSchema, status, values);
    });

  for (const state of ['on', 'off']) {
    log
      .command(state)
      .description(`Turn logging ${state} for the whole Broker`)
      .addHelpText('after', examples('waybill group add shops --log-publish Shop::Order', `waybill event-log ${state}`))
      .action(async () => {
        const enabled = state === 'on';
        const updateMask = { paths: ['event_logging'] };
        await cli.service(BrokerService).updateBroker({ settings: { eventLogging: enabled }, updateMask });
        await cli.out.result(`Event logging is ${state}.`, { enabled });
      });
  }

  log
    .command('list')
    .description('Print entries as JSON, oldest first, one a line')
    .option('--from <index>', FROM, uint64)
    .option('--count <entries>', 'the most to print', wholeNumber(1))
    .addHelpText('after', examples('waybill event-log list --from 1000 --count 10'))
    .action(async ({ from, count = Infinity }: { from?: bigint; count?: number }) => {
      const request = { index: from, format: EventFormat.FIELDS, pageSize: Math.min(count, PAGE_SIZE) };
      const entries = paged(
        (pageToken) => cli.service(EventLogService).listLoggedEvents({ ...request, pageToken }),
        (page) => page.entries,
      );
      for await (const entry of entries) {
        await cli.out.json(entryJson(entry));
        if (--count === 0) break;
      }
    });

  log
    .command('delete')
    .description('Delete entries, oldest first')
    .argument('<count>', 'how many, or "all"', countOrAll)
    .option('--from <index>', FROM, uint64)
    .addHelpText('after', examples('waybill event-log delete 1000', 'waybill event-log delete all --yes'))
    .action(async (count: bigint, { from }: { from?: bigint }) => {
      await cli.confirm(
        `Delete ${count === ALL ? 'all entries' : counted(count, 'entry', 'entries')} of the event log?`,
      );
      const { deleted } = await cli.service(EventLogService).deleteLoggedEvents({ index: from, count });
      await cli.out.result(`Deleted ${counted(deleted, 'entry', 'entries')}.`, { deleted });
    });
};

const ALL = 2n ** 64n - 1n;

function countOrAll(text: string): bigint {
  if (text === 'all') return ALL;
  if (/^[1-9]\d{0,17}$/.test(text)) return BigInt(text);
  throw new InvalidArgumentError('Give a number of entries from 1 up, or "all".');
}

function entryJson({ number, action, clientId, logTime, event }: LoggedEvent): object {
  return {
    number,
    action: choiceName(LoggedActionSchema, action),
    client: clientId,
    time: logTime && toJson(TimestampSchema, logTime),
    type: event?.type,
    fields: event?.body.value ?? {},
    envelope: toJson(EnvelopeSchema, event?.envelope ?? create(EnvelopeSchema)),
  };
}
