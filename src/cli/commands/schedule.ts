import { create } from '@bufbuild/protobuf';
import { EventFormat, QueuedEventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import {
  GetScheduleResponseSchema,
  type ScheduledEvent,
  ScheduleService,
} from '../../../gen/ts/waybill/v1/schedule_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { paged } from '../../transport/pages.js';
import { notEmpty, wholeNumber } from '../arguments.js';
import { type Commands, examples, noun } from '../cli.js';
import { eventJson } from '../output/event-json.js';
import { counted, formatSize, jsonText } from '../output/text.js';

const PAGE_SIZE = 1000;
/** Ids that an error names. */
const NAMED_IDS = 10;
const GROUP = 'act for this group, and reach only the events that it published (default: all, for an administrator)';

export const addScheduleCommands: Commands = (program, cli) => {
  const schedule = noun(program, 'schedule', 'The events that wait for their delivery time');

  schedule
    .command('show')
    .description('Show how many events wait, and when the next is due')
    .addHelpText('after', examples('waybill schedule show'))
    .action(async () => {
      const size = await cli.service(ScheduleService).getSchedule({});
      const values = { Events: size.length, Size: formatSize(size.bytes), 'Next due': size.nextDeliverTime };
      await cli.out.detail(GetScheduleResponseSchema, size, values);
    });

  schedule
    .command('list')
    .description('Print the events, one JSON object a line, in the order in which they are due')
    .option('--group <group>', GROUP, notEmpty)
    .option('--type <type>', 'only those of this event type', notEmpty)
    .option('-n, --count <n>', 'the most to print', wholeNumber(1))
    .addHelpText('after', examples('waybill schedule list --count 10', 'waybill schedule list --group shops'))
    .action(async ({ count = Infinity, group, type }: { group?: string; type?: string; count?: number }) => {
      const request = { group, type, format: EventFormat.FIELDS, pageSize: Math.min(count, PAGE_SIZE) };
      const events = paged(
        (pageToken) => cli.service(ScheduleService).listScheduledEvents({ ...request, pageToken }),
        (page) => page.events,
      );
      for await (const event of events) {
        await cli.out.write(`${jsonText(scheduledJson(event))}\n`);
        if (--count === 0) break;
      }
    });

  schedule
    .command('cancel')
    .description('Cancel events, so that they are never routed; it fails if one of them is not waiting')
    .argument('<event-id...>', 'their ids, as publish and list print them')
    .option('--group <group>', GROUP, notEmpty)
    .addHelpText('after', examples('waybill schedule cancel 3f9a1c2e.k2x81b7q-42'))
    .action(async (eventIds: string[], { group }: { group?: string }) => {
      const { cancelled, notFound } = await cli.service(ScheduleService).cancelScheduledEvents({ group, eventIds });
      const done = `Cancelled ${counted(cancelled.length, 'event')}.`;
      if (notFound.length === 0) return cli.out.result(done, { cancelled });
      const ids = notFound.slice(0, NAMED_IDS).map(quote).join(', ') + (notFound.length > NAMED_IDS ? ', …' : '');
      const message = `Not in the schedule: ${ids}. Such an event has been routed or cancelled, or was never scheduled here.`;
      throw new WaybillError('EVENT_NOT_FOUND', `${message}\n${done}`, { cancelled: String(cancelled.length) });
    });
};

/** As `queue browse` prints an event, less what only a queue knows. */
function scheduledJson({ event, group }: ScheduledEvent): object {
  const { type, fields, envelope } = eventJson(create(QueuedEventSchema, { event }));
  return { type, fields, envelope: { ...envelope, redeliveryCount: undefined, group } };
}
