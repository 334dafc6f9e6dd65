import { realmOf } from '../broker/clients/admission.js';
import { WaybillError } from '../base/errors.js';
import type { LinkHost } from '../federation/link/dialling.js';
import { Federation } from '../federation/federation.js';
import { seekExpectedMembers } from '../federation/membership/rendezvous.js';
import { reportToMonitors } from '../federation/reports.js';
import type { BrokerPart } from '../server/hosted-broker.js';
import type { Server } from '../server/server.js';

/** Gives each Broker of a server its territory and its gateways. */
export function federate(server: Server): BrokerPart {
  const { security, limits } = server;
  const host: LinkHost = {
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
    requireAdministrator(caller, broker, action) {
      security.roles.require(caller, broker ? 'broker-admin' : 'server-admin', action, broker && realmOf(broker));
    },
  };
  return async (broker) => {
    const federation = await Federation.open(broker, host);
    reportToMonitors(federation);
    const stops = [seekExpectedMembers(federation), security.onChange(() => federation.reviewVisits())];
    return {
      checkDelete: () => federation.checkDelete(),
      close() {
        for (const stop of stops) stop();
        return federation.close();
      },
    };
  };
}
