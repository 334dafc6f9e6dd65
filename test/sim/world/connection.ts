import type { Call } from './call.js';
import { KEEPALIVE_MS, type Listener, type Network, type Peer, PORT, type Route } from './network.js';
import { WaybillError } from './product.js';

/** One direction of a connection. Packets keep their order, and those sent in one task arrive in one. */
class Lane {
  private arrivesAt = 0;
  private turn = -1;
  private packets: (() => void)[] = [];

  constructor(
    private readonly network: Network,
    readonly route: Route,
  ) {}

  send(packet: () => void): void {
    const { loop, dice, weather } = this.network;
    if (this.turn === loop.turn) return void this.packets.push(packet);
    const packets = (this.packets = [packet]);
    const latencyMs = loop.now < this.route.slowUntil ? dice.scale(20, 600) : weather.latencyMs * dice.scale(0.5, 2);
    this.turn = loop.turn;
    this.arrivesAt = Math.max(this.arrivesAt + 0.001, Math.max(loop.now, this.route.silentUntil) + latencyMs);
    loop.after(this.arrivesAt - loop.now, () => packets.forEach((arrive) => arrive()));
  }
}

/** A connection, as TCP with keepalive behaves. Its two ends learn of a break at different times. */
export class Connection {
  readonly calls = new Set<Call>();
  readonly ends: Peer['ends'];
  callerOpen = true;
  serverOpen = true;
  server: ReturnType<Listener['accept']> | undefined;
  private severed = false;
  private readonly up: Lane;
  private readonly down: Lane;

  constructor(
    readonly network: Network,
    readonly from: string,
    readonly to: string,
    port: number,
    user: string | undefined,
  ) {
    this.ends = { remoteAddress: from, remotePort: port, localAddress: to, localPort: PORT };
    this.up = new Lane(network, network.route(from, to));
    this.down = new Lane(network, network.route(to, from));
    network.connections.add(this);
    this.watchSilence();
    this.toServer(() => {
      if (network.loop.now >= this.up.route.cutUntil) {
        this.server = network.listeners.get(to)?.accept({ ends: this.ends, user });
      }
      if (!this.server) this.sever(network.weather.latencyMs, 0);
    });
  }

  toServer(packet: () => void): void {
    if (!this.severed) this.up.send(() => this.serverOpen && packet());
  }

  toCaller(packet: () => void): void {
    if (!this.severed) this.down.send(() => this.callerOpen && packet());
  }

  /** Breaks it. What was sent before may still arrive, until that end notices. */
  sever(callerNoticesMs: number, serverNoticesMs: number): void {
    this.severed = true;
    this.network.loop.after(callerNoticesMs, () => this.endForCaller());
    if (serverNoticesMs === 0) this.endForServer();
    else this.network.loop.after(serverNoticesMs, () => this.endForServer());
  }

  /** Breaks it if either direction stays silent for longer than its keepalive allows. */
  watchSilence(): void {
    const { loop, dice } = this.network;
    if (Math.max(this.up.route.silentUntil, this.down.route.silentUntil) < loop.now + KEEPALIVE_MS) return;
    loop.after(KEEPALIVE_MS / 2, () => this.sever(dice.scale(1, KEEPALIVE_MS / 2), dice.scale(1, KEEPALIVE_MS / 2)));
  }

  /** The caller hangs up. */
  close(): void {
    this.toServer(() => this.endForServer());
    this.endForCaller();
  }

  /** The server hangs up, behind what it has sent. */
  closeFromServer(): void {
    this.toCaller(() => this.endForCaller());
    this.endForServer();
  }

  /** The process on one of its hosts dies, and runs no more code. */
  die(host: string, otherNoticesMs: number): void {
    if (host === this.from) {
      this.callerOpen = false;
      for (const call of this.calls) call.ended = true;
    }
    if (host === this.to) {
      this.serverOpen = false;
      for (const call of this.calls) call.markServed();
    }
    this.sever(otherNoticesMs, otherNoticesMs);
    this.tidy();
  }

  /** Forgets the calls that are over at both ends, and then itself. */
  tidy(): void {
    for (const call of this.calls) if (call.isServed && call.ended) this.calls.delete(call);
    if (!this.callerOpen && !this.serverOpen && this.calls.size === 0) this.network.connections.delete(this);
  }

  private endForCaller(): void {
    if (!this.callerOpen) return;
    this.callerOpen = false;
    const address = `${this.to}:${PORT}`;
    const lost = new WaybillError('UNREACHABLE', `The connection to ${address} was lost.`, { address });
    for (const call of [...this.calls]) call.cancel(lost);
    this.tidy();
  }

  private endForServer(): void {
    if (!this.serverOpen) return;
    this.serverOpen = false;
    for (const call of this.calls) call.wire.cancel();
    this.server?.close();
    this.tidy();
  }
}
