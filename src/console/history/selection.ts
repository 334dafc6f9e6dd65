import { create } from '@bufbuild/protobuf';
import type { Timestamp } from '@bufbuild/protobuf/wkt';
import {
  type HistoryGap,
  type HistorySelection,
  HistorySelectionSchema,
} from '../../../gen/ts/waybill/v1/history_pb.js';
import { filtersOf } from '../filter-form.js';
import { moment } from '../format.js';
import type { Route } from '../route.js';
import { parsePast } from '../times.js';

/** The conditions of a search of history, by their names in the address. */
export const CONDITIONS = { type: '', filter: '', since: '', until: '', id: '', track: '', unclaimed: '' };

/** @param now What a span, such as `2 h`, counts back from. */
export function selectionOf(query: Route['query'], now: Timestamp): HistorySelection {
  return create(HistorySelectionSchema, {
    filters: filtersOf({ type: query.type || '*', filter: query.filter }),
    sinceTime: parsePast('Since', query.since ?? '', now),
    untilTime: parsePast('Until', query.until ?? '', now),
    eventId: query.id?.trim(),
    trackId: query.track,
    unclaimed: Boolean(query.unclaimed),
  });
}

export function gapText({ type, untilTime }: HistoryGap): string {
  return `History may lack events of ${type} from before ${moment(untilTime)}.`;
}
