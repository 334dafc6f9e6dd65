import { type Duration, durationMs } from '@bufbuild/protobuf/wkt';
import type { LinkSecurity } from '../../../gen/ts/waybill/v1/link_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { checkedMs } from '../../base/time.js';
import type { Broker } from '../../broker/broker.js';
import type { Caller } from '../../security/caller.js';
import { type Channel, dial } from '../../transport/channel.js';
import type { Credentials } from '../../transport/credentials.js';
import type { NetworkEnvironment } from '../../transport/network.js';
import { dialable } from '../../transport/target.js';

/** What links need of the server around their Broker. */
export interface LinkHost {
  readonly environment: NetworkEnvironment;
  /** Where the server says that it can be reached. */
  readonly address: string;
  /** Whether the server takes calls. While it starts, no peer can connect to it. */
  readonly serving: boolean;
  readonly keepaliveMs: number;
  readonly keepaliveTimeoutMs: number;
  /** The server's own identity, for a call to another server. Throws if it has no TLS and that is asked for. */
  credentials(use: { readonly tls: boolean }): Credentials & { readonly trustDigest?: string };
  /** Calls back when the server's ACLs, logins or TLS change, until the returned function is called. */
  onSecurityChange(watcher: () => void): () => void;
  /** Throws unless the caller may administer a Broker or, without one, the server. */
  requireAdministrator(caller: Caller, broker: Broker | undefined, action: string): void;
}

/** How to reach a peer. */
export interface Approach {
  readonly addresses: readonly string[];
  readonly security: LinkSecurity | undefined;
  readonly keepAlive?: Duration | undefined;
}

const DAY_MS = 86_400_000;
/** How gRPC is told to send no pings. */
const NO_PINGS = -1;

export function dialPeer(host: LinkHost, { addresses, security, keepAlive }: Approach): Channel {
  const tls = needsTls(security);
  const below = Number(tls) + Number(security?.certificateRequired ?? false);
  return dial(
    {
      broker: '',
      addresses: addresses.map((address) => address.replace(/\d+$/, (port) => String(Number(port) - below))),
    },
    {
      credentials: host.credentials({ tls }),
      keepaliveMs: keepAlive ? durationMs(keepAlive) || NO_PINGS : host.keepaliveMs,
      keepaliveTimeoutMs: host.keepaliveTimeoutMs,
    },
    host.environment,
  );
}

function needsTls(security: LinkSecurity | undefined): boolean {
  return Boolean(security?.certificateRequired || security?.encryptionRequired);
}

/** Equal for two approaches that make the same connection. */
export function signatureOf({ addresses, security, keepAlive }: Approach): string {
  const { encryptionRequired = false, certificateRequired = false } = security ?? {};
  return [encryptionRequired, certificateRequired, keepAlive && durationMs(keepAlive), ...addresses].join(' ');
}

/** Changes when the server signs in differently, or might no longer trust a peer that it has dialled. */
export function standingOf(host: LinkHost, { security }: Approach): string {
  try {
    const { user, password, trustDigest } = host.credentials({ tls: needsTls(security) });
    return JSON.stringify([user, password, trustDigest]);
  } catch {
    return ''; // The server has no TLS any more, which dialling reports.
  }
}

/** Gives each address its port. */
export function checkedAddresses(field: string, addresses: readonly string[], required = false): string[] {
  const invalid = (fault: string): never => {
    throw new WaybillError('INVALID_ARGUMENT', `${field} ${fault}.`, { field });
  };
  if (required && addresses.length === 0) invalid('needs at least one HOST:PORT');
  if (addresses.length > LIMITS.peerAddresses) invalid(`has more than ${LIMITS.peerAddresses} addresses`);
  return addresses.map(
    (address) => dialable(address) ?? invalid(`has ${quote(address)}, which is not HOST or HOST:PORT`),
  );
}

export function checkKeepAlive(keepAlive: Duration | undefined): void {
  const ms = checkedMs('keep_alive', keepAlive, DAY_MS);
  if (ms === 0 || ms >= 1000) return;
  throw new WaybillError('INVALID_ARGUMENT', 'keep_alive must be at least 1 second, or zero for none.', {
    field: 'keep_alive',
  });
}

/** A server dials a peer with its own identity, so only an administrator of the server may say where. */
export function checkNewAddresses(
  host: LinkHost,
  caller: Caller | undefined,
  known: readonly string[],
  named: readonly string[],
): void {
  const isNew = (address: string): boolean => !known.includes(dialable(address) ?? address);
  if (caller && named.some(isNew)) host.requireAdministrator(caller, undefined, 'Naming the address of a peer');
}
