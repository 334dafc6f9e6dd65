import { Outcome, OutcomeSchema } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import {
  type ExplainResponse,
  ExplainResponseSchema,
  MonitorService,
  VerdictKindSchema,
} from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { header, notEmpty, wholeNumber } from '../arguments.js';
import { choiceName } from '../choices.js';
import { type Cli, type Commands, examples } from '../cli.js';
import { readEvents } from '../files/event-file.js';
import { openInput } from '../files/input.js';
import { messageJson } from '../output/output.js';
import { type EnvelopeFlags, preparerFor } from './publish-event.js';
import { counted, tableLines } from '../output/text.js';

interface Flags extends EnvelopeFlags {
  client?: string;
  rows?: number;
}

export const addExplainCommand: Commands = (program, cli) => {
  program
    .command('explain')
    .description('Show which queues would get an event and why others would not, without publishing it')
    .argument('<type>', 'the event type')
    .argument('[file]', 'JSON Lines, one array or one object (default: stdin)')
    .option('-c, --client <id>', 'as if this client published it')
    .option('--to <client>', 'as if it were delivered to this client', notEmpty)
    .option('--key <text>', 'its ordering key')
    .option('--header <name=value>', 'a header; can be repeated', header)
    .option('--track-id <text>', 'its track id')
    .option(
      '--rows <count>',
      `the most subscriptions to show (default: ${LIMITS.defaultPageSize})`,
      wholeNumber(1, LIMITS.pageSize),
    )
    .addHelpText(
      'after',
      examples('waybill explain Shop::Order order.json', `echo '{"id":7}' | waybill explain Shop::Order --to billing`),
    )
    .action((type: string, file: string | undefined, flags: Flags) => explain(cli, type, file, flags));
};

async function explain(cli: Cli, type: string, file: string | undefined, flags: Flags): Promise<void> {
  const input = await openInput(file, cli.io.stdin);
  cli.defer(() => input.close());
  let count = 0;
  for await (const { payload, envelope, place } of readEvents(input, await preparerFor(cli, type, flags))) {
    const event = { type, envelope, body: { case: 'payload' as const, value: payload } };
    const answer = await cli.service(MonitorService).explain({ event, clientId: flags.client, pageSize: flags.rows });
    if (cli.json) await cli.out.json({ line: place.line, ...messageJson(ExplainResponseSchema, answer) });
    else await cli.out.lines([...(count > 0 ? [''] : []), ...linesOf(place.line, answer)]);
    count++;
  }
  if (count === 0) throw new WaybillError('INVALID_ARGUMENT', `${input.name} has no event to explain.`);
}

function linesOf(line: number, { outcome, detail, verdicts, totalVerdicts, totalQueues }: ExplainResponse): string[] {
  const fate =
    outcome === Outcome.QUEUED
      ? `go to ${counted(totalQueues, 'queue')}.`
      : `be ${choiceName(OutcomeSchema, outcome)}. ${detail}`;
  const rows = verdicts.map((verdict) => [
    verdict.queue,
    choiceName(VerdictKindSchema, verdict.kind),
    verdict.subscriptionType,
    verdict.detail || verdict.filter,
  ]);
  const left = Number(totalVerdicts) - verdicts.length;
  return [
    `The event at line ${line} would ${fate}`,
    ...(rows.length > 0 ? tableLines(['Queue', 'Verdict', 'Subscription', 'Why'], rows) : []),
    ...(left > 0 ? [`${counted(left, 'more subscription')} not shown. --rows shows more.`] : []),
  ];
}
