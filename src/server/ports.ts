import { type Address, formatAddress } from '../base/address.js';
import { WaybillError } from '../base/errors.js';

export type PortKind = 'plain' | 'tls' | 'mutualTls';
export type TlsPorts = Partial<Record<Exclude<PortKind, 'plain'>, number>>;

/** What a user changes if a port cannot be opened. */
export const PORT_FLAGS: Readonly<Record<PortKind, string>> = {
  plain: '--listen',
  tls: '--tls-port',
  mutualTls: '--mutual-tls-port',
};

export interface Port {
  readonly address: Address;
  /** Takes no more connections. Those that are open stay. */
  close(): void;
}

interface Endpoint {
  listen(address: Address, kind: PortKind): Promise<Port>;
}

/** The three ports of the API, which open and close as the TLS settings change. */
export class Ports {
  private endpoint?: Endpoint;
  private readonly places = new Map<PortKind, Address>();
  private readonly opened = new Map<PortKind, Port>();

  /** Opens the plain port, and returns its address. If the system is to pick that port, it picks the others too. */
  async start(endpoint: Endpoint, base: Address, ports: TlsPorts = {}): Promise<Address> {
    const below = (count: number): number => base.port && base.port - count;
    this.endpoint = endpoint;
    this.places.set('plain', base);
    this.places.set('tls', { ...base, port: ports.tls ?? below(1) });
    this.places.set('mutualTls', { ...base, port: ports.mutualTls ?? below(2) });
    await this.open(['plain']);
    return this.places.get('plain')!;
  }

  /** Empty if the port is closed. */
  addressOf(kind: PortKind): string {
    const port = this.opened.get(kind);
    return port ? formatAddress(port.address) : '';
  }

  async open(kinds: readonly PortKind[]): Promise<void> {
    for (const kind of kinds.filter((wanted) => !this.opened.has(wanted))) {
      if (!this.endpoint) throw new WaybillError('WRONG_STATE', 'This server has no ports.');
      const port = await this.endpoint.listen(this.places.get(kind)!, kind);
      this.opened.set(kind, port);
      this.places.set(kind, port.address);
    }
  }

  keepOnly(kinds: readonly PortKind[]): void {
    for (const [kind, port] of this.opened) {
      if (kinds.includes(kind)) continue;
      port.close();
      this.opened.delete(kind);
    }
  }
}
