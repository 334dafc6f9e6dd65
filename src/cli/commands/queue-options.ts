import { type Command, InvalidArgumentError } from 'commander';
import { quote, WaybillError } from '../../base/errors.js';
import { repeated } from '../arguments.js';

export const QUEUE_ARGUMENT = 'a client, or another queue such as "#member/east"';

/** A `--filter`, and how many `--type` flags came before it. */
interface PlacedFilter {
  readonly text: string;
  readonly typesBefore: number;
}

export interface FilterFlags {
  type?: string[];
  filter?: PlacedFilter[];
}

export interface SessionFlag {
  session?: string;
}

/** A verb of `waybill queue` whose first argument is the queue. */
export function verb(queue: Command, name: string, description: string): Command {
  return queue.command(name).description(description).argument('<id>', QUEUE_ARGUMENT);
}

/** The same for a repair, which can run under the lock of `waybill queue lock`. */
export function repairVerb(queue: Command, name: string, description: string): Command {
  return verb(queue, name, description).option('--session <token>', 'use the lock that "waybill queue lock" holds');
}

export function withFilters(command: Command): Command {
  const placed = (text: string, earlier: PlacedFilter[] = []): PlacedFilter[] => {
    const typesBefore = command.opts<FilterFlags>().type?.length ?? 0;
    if (earlier.at(-1)?.typesBefore !== typesBefore) return [...earlier, { text, typesBefore }];
    throw new InvalidArgumentError('Give --filter once for a type, and join conditions with "and" or "or".');
  };
  return command
    .option('-t, --type <type>', 'only events of this type or wildcard (repeatable)', repeated())
    .option(
      '-f, --filter <expression>',
      'only events that match; give one for all, or one after each --type; without --type it can read only _env',
      placed,
    );
}

export function filtersOf({ type, filter = [] }: FilterFlags): { type: string; filter: string }[] {
  // An unset shell variable must not turn "delete what matches" into "delete everything".
  const blank = filter.find(({ text }) => text.trim() === '');
  if (blank) throw new WaybillError('INVALID_ARGUMENT', `--filter cannot be ${quote(blank.text)}.`);
  const types = type ?? (filter.length === 0 ? [] : ['*']);
  if (filter.length < 2) return [...new Set(types)].map((each) => ({ type: each, filter: filter.at(0)?.text ?? '' }));
  // Nor may a guess at which filter was meant for which type.
  if (filter.length === types.length && filter.every(({ typesBefore }, index) => typesBefore === index + 1))
    return types.map((each, index) => ({ type: each, filter: filter[index].text }));
  throw new WaybillError('INVALID_ARGUMENT', 'Give one --filter for all types, or one after each --type.');
}

export function receiptNumber(text: string): bigint {
  if (/^[1-9]\d{0,14}$/.test(text)) return BigInt(text);
  throw new InvalidArgumentError('Give a receipt number, as "waybill queue browse" shows them.');
}
