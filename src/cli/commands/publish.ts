import { type Command, InvalidArgumentError, Option } from 'commander';
import { createHash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { type ClientOptions, connect, type WaybillClient } from '../../client/index.js';
import { WaybillError } from '../../base/errors.js';
import { parseDate } from '../../schema/dates.js';
import { duration, header, notEmpty, wholeNumber } from '../arguments.js';
import { type Cli, type Commands, examples } from '../cli.js';
import { placed, readEvents } from '../files/event-file.js';
import { type Input, openInput } from '../files/input.js';
import { type EnvelopeFlags, type Outgoing, type Prepare, preparerFor } from './publish-event.js';
import { Tally } from './publish-tally.js';
import { Wait } from './publish-wait.js';

interface PublishFlags extends EnvelopeFlags {
  group?: string;
  client?: string;
  sequence?: number;
  producer?: string;
}

export const addPublishCommand: Commands = (program, cli) => {
  program
    .command('publish')
    .description('Publish the events of a JSON file, or of stdin')
    .argument('<type>', 'their event type')
    .argument('[file]', 'JSON Lines, one array or one object; one bad event in it, and none is published')
    .addOption(new Option('--group <group>', 'publish as a temporary client of this group').conflicts('client'))
    .option('--client <id>', 'publish as this client')
    .option('--sequence <first>', 'number the events from here, so that a rerun queues none twice', wholeNumber(1))
    .option('--producer <id>', 'keep these sequence numbers apart from those of other publishers')
    .option('--to <client>', 'deliver to this client, whatever it subscribes to', notEmpty)
    .addOption(new Option('--key <text>', 'the ordering key of every event').conflicts('keyField'))
    .option('--key-field <path>', "take each event's ordering key from this field, such as customer.id")
    .option(
      '--priority <n>',
      'from 0 to 9; the highest goes first where a group has priorities on (default: 4)',
      wholeNumber(0, 9),
    )
    .addOption(
      new Option('--delay <span>', 'route each event this long after it is published, such as 30m')
        .argParser(duration)
        .conflicts('at'),
    )
    .option('--at <time>', 'route them at a date such as 2030-01-31T12:00Z, or this long from now', dateAhead)
    .option(
      '--idempotency-field <path>',
      "take each event's idempotency key from this field, so that none is queued twice",
    )
    .option('--header <name=value>', 'a header for every event (repeatable)', header)
    .option('--track-id <text>', 'follows these events, and replies to them, in traces')
    .option('--reply-to <client>', 'where replies should go')
    .addHelpText(
      'after',
      examples(
        'waybill publish Shop::Order orders.jsonl --group shops',
        'waybill publish Shop::Order orders.jsonl --group shops --sequence 1 --key-field customer',
        'waybill publish Shop::Order orders.jsonl --group shops --idempotency-field id --delay 30m',
        `echo '{"id": 7}' | waybill publish Shop::Order --group shops --to billing`,
      ),
    )
    .action(async (type: string, path: string | undefined, flags: PublishFlags, command: Command) => {
      if (!flags.group && !flags.client) command.error('error: say who publishes, with --group GROUP or --client ID');
      if (flags.producer !== undefined && !flags.sequence) command.error('error: --producer needs --sequence');
      await publish(cli, type, path, flags);
    });
};

function dateAhead(text: string): Date {
  const date = parseDate(text);
  if (date) return new Date(Number(date.seconds) * 1000 + Math.ceil(date.nanos / 1e6));
  if (/^([\d.]+ ?(ms|min|[dhms]))+$/.test(text)) return new Date(Date.now() + duration(text));
  throw new InvalidArgumentError('Give a date such as 2030-01-31 or 2030-01-31T12:00Z, or a span such as 90m or 7d.');
}

async function publish(cli: Cli, type: string, path: string | undefined, flags: PublishFlags): Promise<void> {
  const input = await openInput(path, cli.io.stdin);
  cli.defer(() => input.close());
  const prepare = await preparerFor(cli, type, flags);
  const client = await connect(cli.channel).openClient(clientFor(type, flags));
  cli.defer(() => client.close());
  const total = input.size === undefined ? 0 : await checkWhole(cli, input, prepare);
  if (input.name === 'stdin' && cli.io.stdin.isTTY) cli.note('Type one JSON object a line, and end with Ctrl-D.');

  const progress = cli.progress('Publishing', total, 'events');
  const tally = new Tally(type, flags, (confirmed) => progress.update(confirmed));
  const wait = new Wait((text) => cli.note(text));
  const failure = await send(client, type, flags, { input, prepare, tally, wait, interruption: cli.interruption() });
  progress.stop();
  if (failure) throw tally.stoppedBy(failure);
  await cli.out.result(tally.summary(), tally.json());
}

/**
 * Sequence numbers are kept by client id and producer id. A group has no client of its own, so runs that number their
 * events meet in one with a fixed id, under a producer id that outlives it. Each type has its own numbers there.
 */
function clientFor(type: string, { client, group, sequence, producer }: PublishFlags): ClientOptions {
  const appName = 'waybill publish';
  if (sequence === undefined) return { id: client, group, appName };
  if (client) return { id: client, producerId: producer ?? '', appName };
  const id = `publish-${digest(group!)}`;
  return { id, group, appName, temporary: true, shared: true, producerId: producer || `type-${digest(type)}` };
}

function digest(name: string): string {
  return createHash('sha256').update(name).digest('hex').slice(0, 16);
}

/** Reads a file once without keeping anything, so that a bad event is found before any is published. */
async function checkWhole(cli: Cli, input: Input, prepare: Prepare): Promise<number> {
  const progress = cli.progress('Checking', input.size!, 'bytes');
  const events = readEvents(input, prepare, { onProgress: (bytes) => progress.update(bytes) });
  let count = 0;
  try {
    while (!(await events.next()).done) count++;
  } catch (error) {
    if (!(error instanceof WaybillError)) throw error;
    throw new WaybillError(error.reason, `${error.message}\nNothing was published.`, {
      ...error.metadata,
      confirmed: '0',
    });
  } finally {
    progress.stop();
  }
  return count;
}

interface Sending {
  input: Input;
  prepare: Prepare;
  tally: Tally;
  wait: Wait;
  interruption: AbortSignal;
}

/** Publishes until the input ends or something fails, waits for every answer, and returns the earliest failure. */
async function send(
  client: WaybillClient,
  type: string,
  { sequence }: PublishFlags,
  { input, prepare, tally, wait, interruption }: Sending,
): Promise<WaybillError | undefined> {
  const refused = new AbortController();
  const signal = AbortSignal.any([refused.signal, interruption]);
  let failure: WaybillError | undefined;
  let sent = 0;
  const start = ({ payload, envelope, place }: Outgoing): void => {
    const options = sequence === undefined ? envelope : { ...envelope, sequence: sequence + sent };
    sent++;
    wait.sent();
    client.publish(type, payload, options).then(
      (published) => {
        wait.answered();
        tally.add(published);
      },
      (error: unknown) => {
        wait.answered();
        refused.abort(placed(input.name, place, WaybillError.from(error)));
      },
    );
  };
  try {
    for await (const event of readEvents(input, prepare, { signal })) {
      await client.room();
      signal.throwIfAborted();
      start(event);
    }
  } catch (error) {
    failure = interruption.aborted ? new WaybillError('CANCELLED', 'Interrupted.') : WaybillError.from(error);
  }
  await client.flush();
  await setImmediate(); // The last answers are still on their way through their promises.
  return refused.signal.aborted ? (refused.signal.reason as WaybillError) : failure;
}
