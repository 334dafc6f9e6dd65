import type { Envelope } from '../../gen/ts/waybill/v1/event_pb.js';
import type { PayloadView } from '../schema/payload-view.js';

/** The event that a filter is asked about. A caller may reuse one object for every event. */
export interface Subject {
  /** Scanned by the schema that the filter was compiled for. A filter compiled without a schema never reads it. */
  readonly payload: PayloadView;
  /** What `_env.pubId` reads, without the cost of `envelope()`. */
  readonly publisher: string;
  /** May decode on first use, so it is called only for a filter that names another field of the envelope. */
  envelope(): Envelope;
}
