import type { Socket } from 'node:net';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { ConnectionSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import { ConnectionCountSchema } from '../../gen/ts/waybill/v1/server_pb.js';
import { formatAddress } from '../base/address.js';
import { type Clock, systemClock } from '../base/clock.js';
import { WaybillError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { atMostEachMinute } from '../base/log-throttle.js';
import type { Peer } from '../security/gate.js';

/** A connection past the limit is kept this long, so that its calls can be told why, and only so many of them at once. */
const REFUSAL_MS = 1000;
const REFUSALS_AT_ONCE = 100;

export interface OpenConnection extends Peer {
  /** Set if the connection is past the limit. Each of its calls fails with this. */
  readonly refusal?: WaybillError;
}

type Ends = Pick<Partial<Socket>, 'localAddress' | 'localPort' | 'remoteAddress' | 'remotePort'>;

/** Counts and limits the connections of a server. */
export class Connections {
  readonly plain = create(ConnectionCountSchema);
  readonly tls = create(ConnectionCountSchema);
  /** Since the start. */
  refused = 0;
  private lastId = 0n;
  private readonly byEnds = new Map<string, OpenConnection>();
  private readonly mayLog: (key: string) => boolean;

  constructor(
    readonly limit: number,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.mayLog = atMostEachMinute(clock);
  }

  get count(): number {
    return Number(this.plain.open + this.tls.open);
  }

  /** Oldest first. */
  list(): OpenConnection[] {
    return [...this.byEnds.values()].filter(({ refusal }) => !refusal);
  }

  find(ends: Ends): OpenConnection | undefined {
    return this.byEnds.get(keyOf(ends));
  }

  /** Takes in a socket until it closes. Returns nothing if it had to be dropped at once. */
  add(socket: Socket, secure: boolean): OpenConnection | undefined {
    const { remoteAddress: host, remotePort: port = 0 } = socket;
    const refusal = this.count >= this.limit ? this.refuse() : undefined;
    if (!host || (refusal && this.byEnds.size - this.count >= REFUSALS_AT_ONCE)) return void socket.destroy();

    const connectTime = timestampFromMs(this.clock.now());
    const record = create(ConnectionSchema, { id: ++this.lastId, address: formatAddress({ host, port }), connectTime });
    const connection = { record, socket, refusal };
    const key = keyOf(socket);
    this.byEnds.set(key, connection);
    socket.once('close', () => this.byEnds.get(key) === connection && this.byEnds.delete(key));

    if (refusal) {
      systemClock.after(REFUSAL_MS, () => socket.destroy());
    } else {
      const count = secure ? this.tls : this.plain;
      if (++count.open > count.peak) Object.assign(count, { peak: count.open, peakTime: connectTime });
      socket.once('close', () => count.open--);
    }
    return connection;
  }

  /** OpenSSL judges a certificate only in the handshake, so a caller whom it refused needs a new one to get in. */
  dropUnverified(): void {
    for (const { handshake } of this.byEnds.values()) {
      if (handshake?.presented?.handshakeError) handshake.socket.destroy();
    }
  }

  private refuse(): WaybillError {
    this.refused++;
    const message = `The server is at its limit of ${this.limit} connections. Close some, or raise --max-connections.`;
    if (this.mayLog('refused')) this.log.alert('CONNECTION_REFUSED', `A connection was refused. ${message}`);
    return new WaybillError('QUOTA_EXCEEDED', message, { limit: 'connections' });
  }
}

function keyOf(ends: Ends): string {
  return `${ends.remotePort} ${ends.remoteAddress} ${ends.localPort} ${ends.localAddress}`;
}
