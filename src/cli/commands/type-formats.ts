import { create, toJson } from '@bufbuild/protobuf';
import { type Command, Option } from 'commander';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { LifeCycle } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { ConfigPlanSchema, ConfigurationSchema } from '../../../gen/ts/waybill/v1/config_pb.js';
import { ConfigService } from '../../../gen/ts/waybill/v1/config_service_pb.js';
import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import { hasReason, messageOf, quote, WaybillError } from '../../base/errors.js';
import { checkName } from '../../base/names.js';
import { TypeInference } from '../../schema/inference.js';
import { protoFiles, protoText, spansFiles } from '../../schema/proto-text.js';
import { baseNameOf } from '../../schema/type-names.js';
import { notEmpty } from '../arguments.js';
import { type Cli, examples } from '../cli.js';
import { readEvents } from '../files/event-file.js';
import { openInput } from '../files/input.js';
import { ProtoSource } from '../files/proto-source.js';
import { planLines } from '../output/config-plan.js';
import { messageJson } from '../output/output.js';
import { adlLines, reportType } from '../output/type-text.js';
import { PROTO_PATH } from './type-check.js';

interface ProtoFlags {
  revision?: string;
  descriptorSet?: boolean;
  out?: string;
}

interface ImportFlags {
  message?: string;
  protoPath?: string[];
  force?: boolean;
  dryRun?: boolean;
}

/** The commands that take a type to protobuf, or make one from protobuf or JSON. */
export function addFormatCommands(type: Command, cli: Cli): void {
  type
    .command('proto <name...>')
    .description('Write event types as .proto files, from which any language generates their classes')
    .addOption(
      new Option(
        '-o, --out <folder>',
        'write files that compile together, under their own names (default: one file, to stdout)',
      )
        .argParser(notEmpty)
        .conflicts('descriptorSet'),
    )
    .option('--revision <revision>', 'a past revision, as an event names it')
    .option('--descriptor-set', 'write a binary FileDescriptorSet instead')
    .addHelpText(
      'after',
      examples(
        'waybill type proto Shop::Order > order.proto',
        'waybill type proto Shop::Order Shop::Refund --out proto',
      ),
    )
    .action((names: string[], flags: ProtoFlags, command: Command) => {
      if (names.length > 1 && !flags.out)
        command.error('error: several types make several files; name a folder with --out');
      if (names.length > 1 && flags.revision) command.error('error: --revision is for one type');
      return writeProto(cli, names, flags);
    });

  type
    .command('import <name> [file]')
    .description('Create or update an event type from a message in a .proto file or a descriptor set (no file: stdin)')
    .option('--message <name>', 'the message, if there are several')
    .option(...PROTO_PATH)
    .option('--dry-run', 'show what would change, and who would break')
    .option('--force', 'accept an incompatible change, and remove the subscriptions whose filters would no longer fit')
    .addHelpText(
      'after',
      examples(
        'waybill type import Shop::Order shop/v1/order.proto --dry-run',
        'buf build -o - | waybill type import Shop::Order --message shop.v1.Order',
      ),
    )
    .action((name: string, file: string | undefined, flags: ImportFlags) => importType(cli, name, file, flags));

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

async function writeProto(cli: Cli, names: string[], { revision, descriptorSet, out }: ProtoFlags): Promise<void> {
  const service = cli.service(EventTypeService);
  if (descriptorSet) {
    if (cli.io.stdout.isTTY)
      throw new WaybillError('INVALID_ARGUMENT', 'A descriptor set is binary. Send it to a file.');
    return cli.out.write((await service.getEventTypeDescriptor({ name: names[0], revision })).protobuf!.descriptorSet);
  }
  const types: EventType[] = [];
  for (const name of new Set(names)) types.push((await service.getEventType({ name, revision })).eventType!);
  if (out === undefined) {
    if (spansFiles(types[0]))
      cli.note(
        'This joins several files, so it may not compile beside another type. --out FOLDER keeps them apart, under their own names.',
      );
    const proto = protoText(types[0]);
    return cli.json ? cli.out.json({ proto }) : cli.out.write(proto);
  }
  for (const [name, text] of protoFiles(types)) {
    const file = join(out, name);
    await mkdir(dirname(file), { recursive: true })
      .then(() => writeFile(file, text))
      .catch((error: unknown) => {
        throw new WaybillError('INVALID_ARGUMENT', `Cannot write ${quote(file)}: ${messageOf(error)}.`, { file });
      });
    await cli.out.result(`Wrote ${file}.`, { file });
  }
}

async function importType(
  cli: Cli,
  name: string,
  file: string | undefined,
  { message, protoPath, force, dryRun }: ImportFlags,
): Promise<void> {
  const eventType = { name, protobuf: (await ProtoSource.read(file, cli.io.stdin, protoPath)).definition(message) };
  if (dryRun) {
    const text = adlLines({ eventTypes: [eventType] }).join('\n');
    const { plan } = await cli
      .service(ConfigService)
      .applyConfig({ file: { name: 'import', text }, options: { dryRun, force } });
    if (cli.json) return cli.out.json({ dryRun, ...messageJson(ConfigPlanSchema, plan!) });
    for (const warning of plan!.warnings) cli.note(warning.message);
    return cli.out.lines(planLines(plan!, { dryRun, wholeServer: false }));
  }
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

  const input = await openInput(file, cli.io.stdin);
  cli.defer(() => input.close());
  const samples = readEvents(input, (fields) => inference.add(fields));
  while (!(await samples.next()).done);
  const { type, fallbacks } = inference.result();
  for (const { path, type, reason } of fallbacks) cli.note(`The field ${quote(path)} is ${type}, because ${reason}.`);
  const clientGroups = [
    { name: publishers, lifeCycle: LifeCycle.DESTROY_ON_DISCONNECT, canPublish: [name] },
    { name: subscribers, lifeCycle: LifeCycle.EXPLICIT_DESTROY, canSubscribe: [name] },
  ];
  const broker = { eventTypes: [type], clientGroups };
  if (cli.json) await cli.out.json(toJson(ConfigurationSchema, create(ConfigurationSchema, { broker })));
  else await cli.out.lines(adlLines(broker));
}
