import { WaybillError } from '../base/errors.js';
import { realmOf } from '../broker/clients/admission.js';
import type { LinkHost } from '../federation/link/dialling.js';
import type { NetworkEnvironment } from '../transport/network.js';
import type { Security } from './security.js';

interface ServerParts {
  readonly environment: NetworkEnvironment;
  readonly addresses: { readonly advertise: string };
  readonly limits: Pick<LinkHost, 'keepaliveMs' | 'keepaliveTimeoutMs'>;
  readonly security: Security;
  readonly unavailable?: WaybillError;
}

/** A server, as the links of its Brokers see it. */
export function linkHostOf(server: ServerParts): LinkHost {
  const { security, limits } = server;
  return {
    environment: server.environment,
    get address() {
      return server.addresses.advertise;
    },
    get serving() {
      return server.unavailable === undefined;
    },
    keepaliveMs: limits.keepaliveMs,
    keepaliveTimeoutMs: limits.keepaliveTimeoutMs,
    credentials(use) {
      if (!use.tls || security.tls) return security.credentials(use);
      const message = 'The link needs TLS, which this server does not have. "waybill secure" sets it up.';
      throw new WaybillError('INVALID_TLS_CONFIG', message, { field: 'security' });
    },
    onSecurityChange: (watcher) => security.onChange(watcher),
    requireAdministrator(caller, broker, action) {
      security.roles.require(caller, broker ? 'broker-admin' : 'server-admin', action, broker && realmOf(broker));
    },
  };
}
