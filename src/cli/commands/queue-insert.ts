import type { Command } from 'commander';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Schema } from '../../schema/schema.js';
import { wholeNumber } from '../arguments.js';
import { type Cli, examples } from '../cli.js';
import { readEvents } from '../files/event-file.js';
import { openInput } from '../files/input.js';
import { eventAt, Schemas } from './queue-events.js';
import { receiptNumber, repairVerb, type SessionFlag } from './queue-options.js';
import { counted, formatSize } from '../output/text.js';

export interface PayloadEvent {
  type: string;
  revision: string;
  body: { case: 'payload'; value: Uint8Array };
}

type InsertFlags = SessionFlag & { head?: boolean; priority?: number };

export function addInsertCommands(queue: Command, cli: Cli): void {
  repairVerb(queue, 'replace', 'Put the event of a file in the place of a queued one')
    .argument('<receipt>', 'the receipt number of the event to replace', receiptNumber)
    .argument('<file>', 'the new fields as JSON, or a line of "queue browse"; - for stdin')
    .option('--type <type>', 'the type of the new event (default: that of the old one)')
    .addHelpText('after', examples('waybill queue replace billing 17 mended.json'))
    .action(async (id: string, receipt: bigint, path: string, { type, session }: SessionFlag & { type?: string }) => {
      const old = (await eventAt(cli, id, receipt)).queued!.event!;
      const event = await soleEventIn(cli, path, await new Schemas(cli).of(type ?? old.type));
      await cli.confirm(`Replace the event ${receipt} of ${quote(id)}?`);
      await cli.service(QueueService).replaceEvents({ session, queue: id, replacements: [{ receipt, event }] });
      await cli.out.result(`Replaced the event ${receipt}.`, { replaced: 1, receipt });
    });

  repairVerb(queue, 'insert', 'Add the events of a file to one queue, all or none')
    .argument('<type>', 'their event type')
    .argument('<file>', 'JSON Lines, one array or one object; - for stdin')
    .option('--head', 'put them ahead of the queued events, not behind')
    .option('--priority <n>', 'their priority, from 0 to 9 (default: 4)', wholeNumber(0, 9))
    .addHelpText('after', examples('waybill queue insert billing Shop::Order missing.jsonl --head'))
    .action(async (id: string, type: string, path: string, { head, priority, session }: InsertFlags) => {
      const read = await eventsIn(cli, path, await new Schemas(cli).of(type));
      const events = read.map((event) => ({ ...event, envelope: { priority } }));
      const { receipts } = await cli.service(QueueService).insertEvents({ session, queue: id, events, atHead: head });
      const sentence = `Inserted ${counted(receipts.length, 'event')} at the ${head ? 'head' : 'tail'}.`;
      await cli.out.result(sentence, { inserted: receipts.length, receipts });
    });
}

export async function soleEventIn(cli: Cli, path: string, schema: Schema): Promise<PayloadEvent> {
  const events = await eventsIn(cli, path, schema);
  if (events.length === 1) return events[0];
  throw new WaybillError('INVALID_ARGUMENT', `${quote(path)} has ${events.length} events, and a replacement is one.`);
}

/** As many as one call can take, since they go in all together or not at all. */
async function eventsIn(cli: Cli, path: string, schema: Schema): Promise<PayloadEvent[]> {
  const input = await openInput(path, cli.io.stdin);
  cli.defer(() => input.close());
  const events: PayloadEvent[] = [];
  let bytes = 0;
  for await (const value of readEvents(input, (json) => schema.encode(fieldsIn(json, schema)))) {
    events.push({ type: schema.name, revision: schema.revision, body: { case: 'payload', value } });
    if (events.length <= LIMITS.batchEvents && (bytes += value.length) <= LIMITS.largestEventBytes) continue;
    const limit = `${counted(LIMITS.batchEvents, 'event')} or ${formatSize(LIMITS.largestEventBytes)}`;
    const cure = 'Split the file, or use "waybill publish --to"';
    throw new WaybillError('LIMIT_EXCEEDED', `One repair takes at most ${limit}, so nothing was done. ${cure}.`);
  }
  if (events.length === 0) throw new WaybillError('INVALID_ARGUMENT', `${quote(input.name)} has no event.`);
  return events;
}

/** People mend the line that `queue browse` printed as often as they write the bare fields. */
function fieldsIn(json: Record<string, unknown>, { name, root }: Schema): unknown {
  return json.type === name && 'fields' in json && !root.byName.has('fields') ? json.fields : json;
}
