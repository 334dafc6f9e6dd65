import { createHash } from 'node:crypto';
import type { Clock } from '../base/clock.js';
import { WaybillError } from '../base/errors.js';
import { type ClusterMember, isMembersFault } from './cluster-member.js';
import { type Body, copyOf, type EnvelopeOptions } from './outgoing-event.js';
import type { Published } from './publish-batch.js';

export interface ClusterPublished extends Published {
  /** The member that confirmed it, as it was named to `connectCluster()`. */
  readonly member: string;
}

interface Parcel {
  readonly type: string;
  readonly body: Body;
  readonly envelope: EnvelopeOptions | undefined;
  readonly deadlineMs: number;
  resolve(published: ClusterPublished): void;
  reject(error: WaybillError): void;
}

interface Lane {
  readonly member: ClusterMember;
  /** In the order in which they were sent. */
  readonly unconfirmed: Set<Parcel>;
  /** A member that has failed is passed over until then, though it may be connected, as when it is full. */
  restsUntilMs: number;
}

/** Chooses a member for each event, and moves the unconfirmed events of a member that fails to the others. */
export class ClusterPublisher {
  private readonly lanes: Lane[];
  private turn = 0;

  constructor(
    private readonly clock: Clock,
    members: readonly ClusterMember[],
    private readonly patience: { readonly failoverMs: number; readonly retryForMs: number },
  ) {
    this.lanes = members.map((member) => ({ member, unconfirmed: new Set(), restsUntilMs: 0 }));
  }

  publish(type: string, body: Body, envelope?: EnvelopeOptions): Promise<ClusterPublished> {
    return new Promise((resolve, reject) => {
      const deadlineMs = this.clock.monotonic() + this.patience.retryForMs;
      // It may be sent again long after the call, when the caller has reused what it passed.
      this.send({ type, ...copyOf(type, body, envelope), deadlineMs, resolve, reject });
    });
  }

  /** Resolves once no event is unconfirmed, on whichever member it has come to be. */
  async flush(): Promise<void> {
    while (this.lanes.some(({ unconfirmed }) => unconfirmed.size > 0))
      await Promise.all(this.lanes.map(async ({ member }) => member.client?.flush()));
  }

  private send(parcel: Parcel, cause?: WaybillError): void {
    const lane = this.choose(parcel.envelope?.orderingKey || parcel.envelope?.idempotencyKey);
    if (!lane) return parcel.reject(cause ?? new WaybillError('WRONG_STATE', 'The client is closed on every member.'));
    const { member, unconfirmed } = lane;
    unconfirmed.add(parcel);
    member.client!.publish(parcel.type, parcel.body, parcel.envelope).then(
      (published) => {
        unconfirmed.delete(parcel);
        parcel.resolve({ ...published, member: member.target });
      },
      (error: unknown) => this.failed(lane, parcel, WaybillError.from(error)),
    );
  }

  private choose(key: string | undefined): Lane | undefined {
    const nowMs = this.clock.monotonic();
    const open = this.lanes.filter(({ member }) => member.client && member.client.state !== 'closed');
    // A key stays with a member that may yet confirm its earlier events, which would otherwise be overtaken.
    const ready = open.filter(
      ({ member, unconfirmed, restsUntilMs }) =>
        nowMs >= restsUntilMs && (member.connected || (key && unconfirmed.size > 0)),
    );
    const lanes = ready.length > 0 ? ready : open;
    return key ? homeOf(key, lanes) : lanes[this.turn++ % lanes.length];
  }

  /** A client gives up all its unconfirmed events together. They move in one step, so that no later one gets between. */
  private failed(lane: Lane, parcel: Parcel, error: WaybillError): void {
    if (!lane.unconfirmed.has(parcel)) return;
    if (!isMembersFault(error) && lane.member.client!.state !== 'closed') {
      lane.unconfirmed.delete(parcel);
      return parcel.reject(error);
    }
    const nowMs = this.clock.monotonic();
    const parcels = [...lane.unconfirmed];
    lane.unconfirmed.clear();
    lane.restsUntilMs = nowMs + this.patience.failoverMs;
    // Each goes on as a new parcel, so that the rejection of its first attempt, which is still to come, finds nothing.
    for (const each of parcels) {
      if (nowMs < parcel.deadlineMs) this.send({ ...each }, error);
      else each.reject(error);
    }
  }
}

/** Rendezvous hashing: when a member goes or comes, only its own keys move, and the order of the list is of no account. */
function homeOf(key: string, lanes: readonly Lane[]): Lane | undefined {
  const weights = lanes.map(({ member }) =>
    createHash('sha256').update(`${member.target} ${key}`).digest().readUInt32BE(),
  );
  return lanes[weights.indexOf(Math.max(...weights))];
}
