import type { Counter } from '../../../gen/ts/waybill/v1/stats_pb.js';
import { cellText } from './text.js';

/** A counter in a detail view, such as `12, last at 2030-01-02T03:04:05Z`. */
export function counterText(counter: Counter | undefined): string {
  return counter?.lastTime ? `${counter.count}, last at ${cellText(counter.lastTime)}` : String(counter?.count ?? 0);
}
