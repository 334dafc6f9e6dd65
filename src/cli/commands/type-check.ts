import type { Command } from 'commander';
import { type EventType, Protection, ProtectionSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { hasReason, WaybillError } from '../../base/errors.js';
import { changeLines, compareTypes, type FieldChange, isRefused } from '../../schema/compatibility.js';
import { repeated } from '../arguments.js';
import { choice, choiceNames } from '../choices.js';
import { type Cli, examples } from '../cli.js';
import { readTypes, type TypeChoice, type WrittenType } from '../files/type-file.js';
import { counted } from '../output/text.js';

export const PROTO_PATH = [
  '-I, --proto-path <folder>',
  'where to look for what a .proto file imports (repeatable)',
  repeated(),
] as const;

interface Flags extends TypeChoice {
  protect?: Protection;
}

interface Verdict {
  readonly type: string;
  readonly compatible: boolean;
  readonly changes: FieldChange[];
  /** Why it has no changes to list. */
  readonly problem?: string;
}

export function addCheckCommand(type: Command, cli: Cli): void {
  type
    .command('check')
    .description('Say who would break if OLD became NEW, without a server. Exits 1 if NEW is incompatible')
    .argument('<old>', 'a configuration file, a .proto file or a descriptor set')
    .argument('<new>', 'the same, changed')
    .option(
      '--protect <who>',
      `whose old programs must not break: ${choiceNames(ProtectionSchema)} (default: publishers, and whom the type protects)`,
      choice(ProtectionSchema),
    )
    .option('--type <name>', 'only this event type of a configuration file')
    .option('--message <name>', 'only this protobuf message')
    .option(...PROTO_PATH)
    .addHelpText(
      'after',
      examples(
        'git show main:shop.adl | waybill type check - shop.adl',
        'waybill type check old/order.proto order.proto --protect both',
      ),
    )
    .action((older: string, newer: string, flags: Flags) => check(cli, older, newer, flags));
}

async function check(cli: Cli, oldPath: string, newPath: string, flags: Flags): Promise<void> {
  const older = await readTypes(oldPath, cli.io.stdin, flags);
  const newer = await readTypes(newPath, cli.io.stdin, flags);
  const verdicts = pairs(older, newer).map(([old, next]) => judge(old, next, flags));
  for (const verdict of verdicts) {
    if (cli.json) await cli.out.json(verdict);
    else await cli.out.lines(linesOf(verdict));
  }
  const failed = verdicts.filter(({ compatible }) => !compatible).length;
  if (failed > 0)
    throw new WaybillError(
      'INCOMPATIBLE_CHANGE',
      `${newPath} is incompatible with ${oldPath}, in ${counted(failed, 'type')}.`,
    );
}

/** By name. A message is free to change its name, so one alone is compared with whatever is alone in the other file. */
function pairs(older: WrittenType[], newer: WrittenType[]): [WrittenType, WrittenType | undefined][] {
  const hasMessages = older[0].isMessage || newer[0].isMessage;
  if (hasMessages && older.length === 1 && newer.length === 1) return [[older[0], newer[0]]];
  const byName = new Map(newer.map((type) => [type.name, type]));
  if (hasMessages && !older.some(({ name }) => byName.has(name))) {
    throw new WaybillError(
      'INVALID_ARGUMENT',
      'The files have no name in common. Say what to compare, with --type or --message.',
    );
  }
  return older.map((type) => [type, byName.get(type.name)]);
}

function judge(old: WrittenType, next: WrittenType | undefined, { protect }: Flags): Verdict {
  const type = old.name;
  if (!next)
    return {
      type,
      compatible: false,
      changes: [],
      problem: 'It is not in the new file, so its publishers and consumers break.',
    };
  const before = old.define();
  let after: EventType;
  let problem: string | undefined;
  try {
    after = next.define(before);
  } catch (error) {
    if (!hasReason(error, 'INCOMPATIBLE_CHANGE')) throw error;
    // A Broker would not take its numbers at all. Numbered alone, it still shows what else changes.
    [after, problem] = [next.define(), WaybillError.from(error).message];
  }
  const changes = compareTypes(before, after);
  const protections = protect ? [protect] : [Protection.PUBLISHERS, before.protect, after.protect];
  return {
    type,
    compatible: !problem && !changes.some((change) => isRefused(change, ...protections)),
    changes,
    problem,
  };
}

function linesOf({ type, compatible, changes, problem }: Verdict): string[] {
  const details = [...(problem ? [problem] : []), ...changes.flatMap(changeLines)];
  const outcome = !compatible ? 'incompatible' : details.length > 0 ? 'compatible' : 'compatible, with the same fields';
  return [`${type}: ${outcome}`, ...details.map((line) => `  ${line}`)];
}
