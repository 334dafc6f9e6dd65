import { create } from '@bufbuild/protobuf';
import { type Command, Option } from 'commander';
import {
  ApplyOptionsSchema,
  ConfigFormat,
  type ConfigPlan,
  ConfigPlanSchema,
  type ConfigProblem,
} from '../../../gen/ts/waybill/v1/config_pb.js';
import { ConfigService } from '../../../gen/ts/waybill/v1/config_service_pb.js';
import { brokersOf, coversServer, type ParsedFile, readConfiguration } from '../../config/read.js';
import { describeProblem } from '../../config/source.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { repeated } from '../arguments.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { planLines } from '../output/config-plan.js';
import { readConfigWithProtos } from '../files/embedded-protos.js';
import { messageJson } from '../output/output.js';
import { counted } from '../output/text.js';
import { PROTO_PATH } from './type-check.js';

interface ApplyFlags {
  dryRun?: boolean;
  replace?: boolean;
  prune?: boolean;
  force?: boolean;
  yes?: boolean;
  protoPath?: string[];
}

interface ExportFlags {
  format?: 'adl' | 'json';
  all?: boolean;
  type?: string[];
  group?: string[];
  client?: string[];
}

export const addConfigCommands: Commands = (program, cli) => {
  const config = noun(program, 'config', 'Check, apply and export configuration files');

  config
    .command('check')
    .description('Find the errors in a file, without a server')
    .argument('<file>', 'ADL or JSON; - for stdin')
    .option(...PROTO_PATH)
    .addHelpText('after', examples('waybill config check shop.adl'))
    .action((path: string, { protoPath }: ApplyFlags) => check(cli, path, protoPath));

  config
    .command('apply')
    .description('Make a Broker, or a whole server, what a file says')
    .argument('<file>', 'ADL or JSON; - for stdin')
    .option('--dry-run', 'show the plan, and change nothing')
    .addOption(new Option('--merge', 'keep what the file does not state (the default)').conflicts(['replace', 'prune']))
    .option('--replace', 'make each thing in the file exactly what the file says')
    .option('--prune', 'replace, and also destroy what the file does not name')
    .option('--force', 'go ahead although subscriptions would be lost or a type would change incompatibly')
    .option(...PROTO_PATH)
    .addHelpText('after', examples('waybill config apply shop.adl', 'waybill config apply shop.adl --prune --dry-run'))
    .action((path: string, _flags, command: Command) => apply(cli, path, command.optsWithGlobals()));

  config
    .command('export')
    .description('Write what a Broker holds to stdout, without its name, to apply to any other')
    .addOption(new Option('--format <format>', 'default: adl, or json with --json').choices(['adl', 'json']))
    .addOption(new Option('--all', "the server's settings and all its Brokers").conflicts(['type', 'group', 'client']))
    .option('--type <name>', 'only this event type or wildcard (repeatable)', repeated())
    .option('--group <name>', 'only this client group (repeatable)', repeated())
    .option('--client <id>', 'only this client (repeatable)', repeated())
    .addHelpText(
      'after',
      examples(
        'waybill config export > broker.adl',
        'waybill config export --all --format json > server.json',
        "waybill config export --type 'Shop::*' --group billing",
      ),
    )
    .action((flags: ExportFlags) => exportTo(cli, flags));
};

async function check(cli: Cli, path: string, protoPath?: string[]): Promise<void> {
  const file = await readConfiguration(await readConfigWithProtos(path, cli.io.stdin, protoPath));
  await checkAlone(file);
  const { source } = file;
  const warnings = source.warnings();
  if (source.errorCount > 0) return refuse(cli, source.name, source.problems(), warnings);
  await show(cli, source.name, warnings);
  const counts = countsOf(file);
  const { eventTypes, clientGroups, clients } = counts;
  const held = `${counted(eventTypes, 'event type')}, ${counted(clientGroups, 'client group')}, ${counted(clients, 'client')}`;
  await cli.out.result(`${source.name} has no errors: ${held}.`, { file: source.name, errors: 0, ...counts });
}

/** These are the server's own rules. They are loaded only here, so that every other command starts without them. */
async function checkAlone(file: ParsedFile): Promise<void> {
  await (await import('../../config/check.js')).checkAlone(file);
}

function countsOf({ configuration }: ParsedFile): Record<'eventTypes' | 'clientGroups' | 'clients', number> {
  const count = (list: 'eventTypes' | 'clientGroups' | 'clients'): number =>
    brokersOf(configuration).reduce((sum, broker) => sum + broker[list].length, 0);
  return { eventTypes: count('eventTypes'), clientGroups: count('clientGroups'), clients: count('clients') };
}

async function apply(cli: Cli, path: string, flags: ApplyFlags): Promise<void> {
  const file = await readConfigWithProtos(path, cli.io.stdin, flags.protoPath);
  // Parsed here too, since what it covers decides which RPC takes it, and so which permission it needs.
  const parsed = await readConfiguration(file);
  if (parsed.source.errorCount > 0) {
    await checkAlone(parsed);
    return refuse(cli, file.name, parsed.source.problems());
  }
  const service = cli.service(ConfigService);
  const wholeServer = coversServer(parsed.configuration);
  const { replace, prune, force, dryRun = false } = flags;
  const options = create(ApplyOptionsSchema, { replace, prune, force });
  const send = async (trial: boolean): Promise<ConfigPlan> => {
    const request = { file, options: { ...options, dryRun: trial } };
    return (await (wholeServer ? service.applyServerConfig(request) : service.applyConfig(request))).plan!;
  };

  try {
    if (!dryRun && (prune || force) && cli.io.stdin.isTTY && !flags.yes) await ask(cli, file.name, await send(true));
    const plan = await send(dryRun);
    if (cli.json) return await cli.out.json({ dryRun, ...messageJson(ConfigPlanSchema, plan) });
    await show(cli, file.name, plan.warnings);
    await cli.out.lines(planLines(plan, { dryRun, wholeServer }));
  } catch (error) {
    // An error has room for only the first few problems.
    if (wholeServer || !(error instanceof WaybillError) || !(Number(error.metadata.unlisted) > 0)) throw error;
    const { errors } = await service.checkConfig({ file, options });
    if (errors.length === 0) throw error;
    await refuse(cli, file.name, errors, [], error.reason);
  }
}

async function ask(cli: Cli, fileName: string, plan: ConfigPlan): Promise<void> {
  if (plan.destroyed + plan.updated === 0) return;
  const warnings = plan.warnings.map((warning) => describeProblem(fileName, warning));
  cli.note([...warnings, ...planLines(plan, { dryRun: true, wholeServer: true })].join('\n'));
  await cli.confirm('Go ahead?');
}

async function show(cli: Cli, file: string, problems: ConfigProblem[]): Promise<void> {
  for (const problem of problems.toSorted((a, b) => (a.line || Infinity) - (b.line || Infinity) || 0)) {
    const { line, column, message, reason } = problem;
    if (cli.json) await cli.out.json({ file, line, column, severity: reason ? 'error' : 'warning', reason, message });
    else cli.note(describeProblem(file, problem));
  }
}

async function refuse(
  cli: Cli,
  file: string,
  errors: ConfigProblem[],
  warnings: ConfigProblem[] = [],
  reason: WaybillError['reason'] = 'INVALID_CONFIG',
): Promise<never> {
  await show(cli, file, [...errors, ...warnings]);
  const count = `${errors.length >= LIMITS.configProblems ? 'at least ' : ''}${counted(errors.length, 'error')}`;
  throw new WaybillError(reason, `${file} has ${count}. Nothing was changed.`);
}

async function exportTo(cli: Cli, { format: name, all, type, group, client }: ExportFlags): Promise<void> {
  const service = cli.service(ConfigService);
  const format = (name ?? (cli.json ? 'json' : 'adl')) === 'json' ? ConfigFormat.JSON : ConfigFormat.ADL;
  const only = (type ?? group ?? client) && { eventTypes: type, clientGroups: group, clients: client };
  // --json promises one object a line. No JSON string spans lines, so the layout can be taken out line by line.
  const oneLine = cli.json && format === ConfigFormat.JSON;
  for await (const { text } of all ? service.exportServerConfig({ format }) : service.exportConfig({ format, only })) {
    await cli.out.write(oneLine ? text.replace(/^ +|\n */g, '') : text);
  }
  if (oneLine) await cli.out.write('\n');
}
