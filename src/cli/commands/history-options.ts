import type { MessageInitShape } from '@bufbuild/protobuf';
import { type Timestamp, timestampDate } from '@bufbuild/protobuf/wkt';
import type { Command } from 'commander';
import type { HistoryGap, HistorySelectionSchema } from '../../../gen/ts/waybill/v1/history_pb.js';
import { moment, notEmpty } from '../arguments.js';
import type { Cli } from '../cli.js';

export const SINCE = 'from a date, or from this long ago';

export interface SelectionFlags {
  since?: Timestamp;
  until?: Timestamp;
  eventId?: string;
  trackId?: string;
  unclaimed?: boolean;
}

export type Selection = Extract<MessageInitShape<typeof HistorySelectionSchema>, { $typeName?: undefined }>;

/** All that narrows history, but for `--since` and the filters, which commands take in different ways. */
export function withNarrowing(command: Command): Command {
  return command
    .option('--until <time>', 'up to a date, or up to this long ago', moment)
    .option('--event-id <id>', 'only the event with this id', notEmpty)
    .option('--track-id <id>', 'only events with this track id', notEmpty)
    .option('--unclaimed', 'only events that no queue took');
}

export function selectionOf(filters: Selection['filters'], flags: SelectionFlags): Selection {
  const { since: sinceTime, until: untilTime, eventId, trackId, unclaimed } = flags;
  return { filters, sinceTime, untilTime, eventId, trackId, unclaimed };
}

export function noteGaps(cli: Cli, gaps: readonly HistoryGap[]): void {
  for (const { type, untilTime } of gaps) {
    const time = timestampDate(untilTime!).toISOString();
    cli.note(`History may lack events of ${type} from before ${time}: they were dropped, or never kept.`);
  }
}
