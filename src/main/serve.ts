import type { Cli } from '../cli/cli.js';
import { systemClock } from '../clock.js';
import { quote } from '../errors.js';
import { SERVICES } from '../rpc/services.js';
import type { Server } from '../server/server.js';
import { openStorage } from '../store/engines.js';
import { parseDatabaseUrl } from '../store/postgres/url.js';
import { DEFAULT_TARGET } from '../transport/target.js';
import { DEFAULT_HTTP, type ServeFlags } from './serve-flags.js';
import { configurationAtStart } from './start-config.js';
import { start, type StartOptions } from './start.js';

/** Runs a server until it is told to stop. */
export async function serve(flags: ServeFlags, cli: Cli): Promise<void> {
  if (flags.store !== undefined) parseDatabaseUrl(flags.store);
  const location = flags.store ?? flags.data;
  // A log collector that goes away must not take the server with it.
  cli.io.stderr.on('error', () => undefined);
  const { server, stopped } = await start({
    clock: systemClock,
    stderr: cli.io.stderr,
    snmpCommunity: flags.snmpCommunity,
    limits: {
      connections: flags.maxConnections,
      diskReserveBytes: flags.diskReserve,
      keepaliveMs: flags.keepalive,
      keepaliveTimeoutMs: flags.keepaliveTimeout,
    },
    openStorage: (log, candidacy) => openStorage(location, log, candidacy),
    services: SERVICES,
    firstBroker: flags.broker,
    configure: flags.config === undefined ? undefined : await configurationAtStart(flags.config, cli.io.stdin),
    listen: flags.listen,
    advertise: flags.advertise,
    http: httpAddress(flags),
    allowAnonymous: flags.allowAnonymous,
    stopRequested: stopSignal(cli),
  });
  await cli.out.lines(greeting(server)).catch(() => undefined);
  await stopped;
}

/** Unless a port is named, it gives way, so that several servers on one machine start without a flag for it. */
function httpAddress({ http, listen }: ServeFlags): StartOptions['http'] {
  if (http) return http === 'off' ? undefined : http;
  return { host: DEFAULT_HTTP.host, port: listen.port === 0 ? 0 : DEFAULT_HTTP.port, orAnyPort: true };
}

/** A repeated signal is ignored: under `npm start`, one Ctrl-C arrives twice. */
function stopSignal(cli: Cli): Promise<string> {
  return new Promise((resolve) => {
    const onSignal = (signal: string): void => resolve(`it received ${signal}`);
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
    cli.defer(() => void process.off('SIGTERM', onSignal).off('SIGINT', onSignal));
  });
}

function greeting(server: Server): string[] {
  const active = server.unavailable?.metadata.active_address;
  if (server.unavailable)
    return active ? [`listening on ${server.addresses.listen}`, `  standby for     ${active}`] : [];
  const { addresses, storage, brokers } = server;
  const target = addresses.listen === DEFAULT_TARGET ? '' : ` --server ${addresses.advertise}`;
  return [
    `listening on ${addresses.listen}`,
    `  data            ${storage.location}`,
    `  default Broker  ${brokers.defaultName ? quote(brokers.defaultName) : 'none'}`,
    ...(addresses.http ? [`  HTTP            http://${addresses.http}`] : []),
    '',
    'Try, in another terminal (from a checkout, "npx waybill"):',
    `  waybill status${target}`,
    '  waybill --help',
    `  grpcurl -plaintext ${addresses.advertise} list`,
  ];
}
