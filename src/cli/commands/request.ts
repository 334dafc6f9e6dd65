import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { connect } from '../../client/index.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { Schema } from '../../schema/schema.js';
import { duration, notEmpty } from '../arguments.js';
import { type Cli, type Commands, examples } from '../cli.js';
import { eventJson } from '../output/event-json.js';
import { readEvents } from '../files/event-file.js';
import { openInput } from '../files/input.js';
import { formatDuration } from '../output/text.js';

interface Flags {
  group: string;
  to?: string;
  trackId?: string;
  timeout?: number;
}

export const addRequestCommand: Commands = (program, cli) => {
  program
    .command('request')
    .description('Send each event of a file as a request, and print its reply')
    .argument('<type>', 'the event type')
    .argument('[file]', 'JSON Lines, one array or one object (default: stdin)')
    .requiredOption('-g, --group <group>', 'a group that may publish the request and receive the reply')
    .option('--to <client>', 'deliver to this client instead of publishing', notEmpty)
    .option('--track-id <text>', 'a track id, which the reply inherits')
    .option('--timeout <seconds>', `for each reply (default: ${formatDuration(LIMITS.sdkRequestMs)})`, duration)
    .addHelpText('after', examples(`echo '{"sku":"A-1"}' | waybill request Shop::PriceQuery --group shop`))
    .action((type: string, file: string | undefined, flags: Flags) => request(cli, type, file, flags));
};

async function request(cli: Cli, type: string, file: string | undefined, flags: Flags): Promise<void> {
  const input = await openInput(file, cli.io.stdin);
  cli.defer(() => input.close());
  const { eventType } = await cli.service(EventTypeService).getEventType({ name: type });
  if (!eventType) throw new WaybillError('INTERNAL', 'The server did not describe the event type.');
  const schema = Schema.of(eventType);
  const client = await connect(cli.channel).openClient({ group: flags.group, appName: 'waybill request' });
  cli.defer(() => client.close());
  const options = { destination: flags.to, trackId: flags.trackId, timeoutMs: flags.timeout };
  for await (const payload of readEvents(input, (fields) => schema.encode(fields))) {
    const reply = await client.request(type, payload, options);
    await cli.out.json(eventJson(reply.queued, reply.fields));
  }
}
