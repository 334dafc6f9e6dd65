import { type Command, InvalidArgumentError } from 'commander';
import { quote, WaybillError } from '../../base/errors.js';
import { oneFilter, repeated } from '../arguments.js';

export const QUEUE_ARGUMENT = 'a client, or another queue such as "#member/east"';

export interface FilterFlags {
  type?: string[];
  filter?: string;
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
  return command
    .option('-t, --type <type>', 'only events of this type or wildcard (repeatable)', repeated())
    .option('-f, --filter <expression>', 'only events that match; without --type it can read only _env', oneFilter);
}

export function filtersOf({ type, filter }: FilterFlags): { type: string; filter: string }[] {
  // An unset shell variable must not turn "delete what matches" into "delete everything".
  if (filter?.trim() === '') throw new WaybillError('INVALID_ARGUMENT', `--filter cannot be ${quote(filter)}.`);
  const types = type ?? (filter === undefined ? [] : ['*']);
  return [...new Set(types)].map((each) => ({ type: each, filter: filter ?? '' }));
}

export function receiptNumber(text: string): bigint {
  if (/^[1-9]\d{0,14}$/.test(text)) return BigInt(text);
  throw new InvalidArgumentError('Give a receipt number, as "waybill queue browse" shows them.');
}
