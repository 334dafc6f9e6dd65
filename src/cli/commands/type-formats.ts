import { create, toJson } from '@bufbuild/protobuf';
import type { Command } from 'commander';
import { LifeCycle } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { ConfigurationSchema } from '../../../gen/ts/waybill/v1/config_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { hasReason, quote, WaybillError } from '../../base/errors.js';
import { LIMITS, MiB } from '../../base/limits.js';
import { checkName } from '../../base/names.js';
import { importMessage } from '../../schema/descriptor-set.js';
import { TypeInference } from '../../schema/inference.js';
import { protoText } from '../../schema/proto-text.js';
import { baseNameOf } from '../../schema/type-names.js';
import { type Cli, examples } from '../cli.js';
import { readEvents } from '../files/event-file.js';
import { type Input, openInput } from '../files/input.js';
import { adlLines, reportType } from '../output/type-text.js';

/** The commands that take a type to protobuf, or make one from protobuf or JSON. */
export function addFormatCommands(type: Command, cli: Cli): void {
  type
    .command('proto <name>')
    .description('Write an event type as a .proto file, from which any language generates its class')
    .option('--revision <revision>', 'a past revision, as an event names it')
    .option('--descriptor-set', 'write a binary FileDescriptorSet instead')
    .addHelpText('after', examples('waybill type proto Shop::Order > order.proto'))
    .action(async (name: string, { revision, descriptorSet }: { revision?: string; descriptorSet?: boolean }) => {
      const types = cli.service(EventTypeService);
      if (!descriptorSet) {
        const proto = protoText((await types.getEventType({ name, revision })).eventType!);
        return cli.json ? cli.out.json({ proto }) : cli.out.write(proto);
      }
      if (cli.io.stdout.isTTY)
        throw new WaybillError('INVALID_ARGUMENT', 'A descriptor set is binary. Send it to a file.');
      await cli.out.write((await types.getEventTypeDescriptor({ name, revision })).protobuf!.descriptorSet);
    });

  type
    .command('import <name> [file]')
    .description('Create or update an event type from a protobuf message in a descriptor set (no file: stdin)')
    .option('--message <name>', 'the message, if the set has several')
    .option('--force', 'accept a change of wire format, and remove the subscriptions whose filters would no longer fit')
    .addHelpText('after', examples('buf build -o - | waybill type import Shop::Order --message shop.v1.Order'))
    .action((name: string, file: string | undefined, options: { message?: string; force?: boolean }) =>
      importType(cli, name, file, options),
    );

  type
    .command('infer <name> [file]')
    .description('Turn sample JSON events into a configuration file, with a group to publish and one to receive')
    .option('--publishers <group>', 'the name of the group that publishes (default: after the type)')
    .option('--subscribers <group>', 'the name of the group that receives (default: after the type)')
    .addHelpText(
      'after',
      examples('waybill type infer Shop::Order orders.json > shop.adl', 'waybill config apply shop.adl'),
    )
    .action((name: string, file: string | undefined, options: { publishers?: string; subscribers?: string }) =>
      inferType(cli, name, file, options),
    );
}

async function open(cli: Cli, file: string | undefined): Promise<Input> {
  const input = await openInput(file, cli.io.stdin);
  cli.defer(() => input.close());
  return input;
}

async function importType(
  cli: Cli,
  name: string,
  file: string | undefined,
  { message, force }: { message?: string; force?: boolean },
): Promise<void> {
  const input = await open(cli, file);
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of input.read()) {
    chunks.push(chunk);
    if ((bytes += chunk.length) <= LIMITS.configBytes) continue;
    throw new WaybillError('LIMIT_EXCEEDED', `${quote(input.name)} is larger than ${LIMITS.configBytes / MiB} MiB.`);
  }
  const eventType = { name, protobuf: importMessage(Buffer.concat(chunks), message) };
  const types = cli.service(EventTypeService);
  try {
    // An update, so that a type that exists keeps its description, time to live and storage.
    const updateMask = { paths: ['protobuf', 'fields'] };
    await reportType(cli, 'Imported', (await types.updateEventType({ eventType, updateMask, force })).eventType!);
  } catch (error) {
    if (!hasReason(error, 'EVENT_TYPE_NOT_FOUND')) throw error;
    const created = await types.setEventTypes({ eventTypes: [eventType], mustCreate: true });
    await reportType(cli, 'Imported', created.eventTypes[0]);
  }
}

async function inferType(
  cli: Cli,
  name: string,
  file: string | undefined,
  options: { publishers?: string; subscribers?: string },
): Promise<void> {
  const inference = new TypeInference(name);
  const stem = baseNameOf(name).toLowerCase();
  const { publishers = `${stem}-publishers`, subscribers = `${stem}-subscribers` } = options;
  for (const group of [publishers, subscribers]) checkName('client group name', group);
  if (publishers === subscribers) throw new WaybillError('INVALID_ARGUMENT', 'The two groups need different names.');

  const samples = readEvents(await open(cli, file), (fields) => inference.add(fields));
  while (!(await samples.next()).done);
  const type = inference.type();
  const clientGroups = [
    { name: publishers, lifeCycle: LifeCycle.DESTROY_ON_DISCONNECT, canPublish: [name] },
    { name: subscribers, lifeCycle: LifeCycle.EXPLICIT_DESTROY, canSubscribe: [name] },
  ];
  const broker = { eventTypes: [type], clientGroups };
  if (cli.json) await cli.out.json(toJson(ConfigurationSchema, create(ConfigurationSchema, { broker })));
  else await cli.out.lines(adlLines(broker));
}
