import { connect, type ReceivedEvent, type WaybillClient } from '../../client/index.js';
import { LIMITS } from '../../base/limits.js';
import { duration, wholeNumber } from '../arguments.js';
import { type Cli, type Commands, examples } from '../cli.js';
import { eventJson } from '../output/event-json.js';
import { jsonText } from '../output/text.js';

interface Flags {
  count?: number;
  wait?: number;
  ack: boolean;
  protojson?: boolean;
}

const BATCH_EVENTS = 1000;

export const addReceiveCommand: Commands = (program, cli) => {
  program
    .command('receive')
    .description("Print a client's events, one JSON object a line, and acknowledge each once it is written")
    .argument('<id>', 'the client')
    .option(
      '-n, --count <n>',
      'end after this many events; "| head" would lose those that it does not read',
      wholeNumber(0),
    )
    .option('-w, --wait <seconds>', 'end after this long with no event (default: wait until Ctrl-C)', duration)
    .option('--no-ack', `leave the events in the queue (shows at most ${LIMITS.heldEvents})`)
    .option('--protojson', "print the fields in protobuf's own JSON mapping, as a generated class would")
    .addHelpText(
      'after',
      examples(
        'waybill receive billing',
        'waybill receive billing --wait 0 > backlog.jsonl',
        'waybill receive billing --count 1 --no-ack',
      ),
    )
    .action((id: string, flags: Flags) => receive(cli, id, flags));
};

async function receive(
  cli: Cli,
  id: string,
  { count = Infinity, wait = Infinity, ack, protojson }: Flags,
): Promise<void> {
  const interrupted = cli.interruption();
  const client = await connect(cli.channel).openClient({ id, temporary: false });
  cli.defer(() => client.close());
  const most = ack ? count : Math.min(count, LIMITS.heldEvents);
  let taken = 0;
  while (taken < most) {
    const events = await nextEvents(client, Math.min(most - taken, BATCH_EVENTS), wait, interrupted);
    if (events.length === 0) return;
    await cli.out.write(
      events
        .map((event) => `${jsonText(eventJson(event.queued, protojson ? event.protoJson : event.fields))}\n`)
        .join(''),
    );
    if (ack) await Promise.all(events.map((event) => event.ack()));
    taken += events.length;
  }
  if (most < count) cli.note(`Stopped at ${most} events, the most that a session may leave unacknowledged.`);
}

/** Empty if none came in time, or on Ctrl-C. That takes effect only here, never between printing and acknowledging. */
async function nextEvents(
  client: WaybillClient,
  max: number,
  waitMs: number,
  interrupted: AbortSignal,
): Promise<ReceivedEvent[]> {
  const close = (): void => void client.close();
  interrupted.addEventListener('abort', close);
  try {
    for (let leftMs = waitMs; leftMs >= 0 && !interrupted.aborted; leftMs -= LIMITS.waitMs) {
      const events = await client.receive({ max, waitMs: Math.min(leftMs, LIMITS.waitMs) });
      if (events.length > 0 && !interrupted.aborted) return events;
    }
  } catch (error) {
    if (!interrupted.aborted) throw error;
  } finally {
    interrupted.removeEventListener('abort', close);
  }
  return [];
}
