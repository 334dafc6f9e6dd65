import type { Connection } from '../../gen/ts/waybill/v1/client_pb.js';

/** Who is making a call. */
export interface Caller {
  /** The connection, with the identity that this call proved, if any. */
  readonly connection: Connection;
  /** Empty if the identity has none. */
  readonly accessLabel: string;
  /** The groups that its token claims. Like the label, they follow the token when that is renewed. */
  readonly claimedGroups?: readonly string[];
}
