import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Cli } from '../cli/cli.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import { SERVICES } from '../rpc/services.js';
import { unguarded } from '../server/security.js';
import type { Server } from '../server/server.js';
import { defaultMemoryBudget } from '../server/usage.js';
import { openStorage } from '../store/engines.js';
import { parseDatabaseUrl } from '../store/postgres/url.js';
import { SUPERVISED, openParentChannel } from '../supervisor/parent-channel.js';
import { systemEnvironment } from '../transport/system-environment.js';
import { DEFAULT_TARGET } from '../transport/target.js';
import { keepHeapHeadroom } from './heap-headroom.js';
import { DEFAULT_HTTP, type ServeFlags } from './serve-flags.js';
import { exposureOf, start, type StartOptions } from './start.js';
import { configurationAtStart } from './start-config.js';

/** Runs a server until it is told to stop. */
export async function serve(flags: ServeFlags, cli: Cli): Promise<void> {
  if (flags.store !== undefined) parseDatabaseUrl(flags.store);
  const location = flags.store ?? flags.data;
  checkExposure(flags);
  outliveHangUps(cli);
  keepHeapHeadroom();
  const { server, stopped } = await start({
    environment: systemEnvironment,
    stderr: cli.io.stderr,
    snmpCommunity: flags.snmpCommunity,
    otlp: flags.otlp,
    limits: {
      connections: flags.maxConnections,
      diskReserveBytes: flags.diskReserve,
      memoryBudgetBytes: flags.memoryBudget ?? defaultMemoryBudget(),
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
    httpNames: flags.httpNames,
    tlsPorts: { tls: flags.tlsPort, mutualTls: flags.mutualTlsPort },
    configFolder: flags.configDir ?? join(flags.data, 'config'),
    allowAnonymous: flags.allowAnonymous,
    recovery: flags.recovery,
    stopRequested: stopSignal(cli),
  });
  if (cli.io.env[SUPERVISED]) cli.defer(openParentChannel(server));
  reloadOnHangUp(server, cli);
  await cli.out.lines(greeting(server)).catch(() => undefined);
  await stopped;
}

/** Refuses what can be refused before any port is open or any data is made. The rest needs the stored ACL. */
export function checkExposure(
  flags: Pick<ServeFlags, 'listen' | 'http' | 'recovery' | 'allowAnonymous' | 'data' | 'store' | 'config'>,
): void {
  const exposedAt = exposureOf({ listen: flags.listen, http: httpAddress(flags) });
  if (!exposedAt) return;
  if (flags.recovery) {
    throw new WaybillError(
      'INVALID_ARGUMENT',
      `--recovery lets anyone in, so it cannot listen on ${exposedAt}. Use 127.0.0.1.`,
    );
  }
  const isNew = flags.store === undefined && !existsSync(flags.data);
  if (isNew && flags.config === undefined && !flags.allowAnonymous) throw unguarded(exposedAt);
}

/** Until a server has started, it has nothing to reload. Without a listener, SIGHUP would end it as if on purpose. */
export function outliveHangUps(cli: Cli): void {
  const ignore = (): void => {};
  process.on('SIGHUP', ignore);
  cli.defer(() => void process.off('SIGHUP', ignore));
}

/** The signal by which tools that renew certificates tell a server of it. */
function reloadOnHangUp(server: Server, cli: Cli): void {
  const warn = (error: unknown): void => server.log.warning('RELOAD_FAILED', `SIGHUP: ${messageOf(error)}`);
  const reload = (): void => void (server.unavailable ?? server.security.reload().catch(warn));
  process.on('SIGHUP', reload);
  cli.defer(() => void process.off('SIGHUP', reload));
}

/** Unless a port is named, it gives way, so that several servers on one machine start without a flag for it. */
function httpAddress({ http, listen }: Pick<ServeFlags, 'http' | 'listen'>): StartOptions['http'] {
  if (http) return http === 'off' ? undefined : http;
  return { host: DEFAULT_HTTP.host, port: listen.port === 0 ? 0 : DEFAULT_HTTP.port, orAnyPort: true };
}

/** A repeated signal is ignored: under `npm start`, one Ctrl-C arrives twice. */
export function stopSignal(cli: Cli): Promise<string> {
  return new Promise((resolve) => {
    const onSignal = (signal: string): void => resolve(`it received ${signal}`);
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
    cli.defer(() => void process.off('SIGTERM', onSignal).off('SIGINT', onSignal));
  });
}

function greeting(server: Server): string[] {
  const active = server.unavailable?.metadata.active_address;
  const { addresses } = server;
  const http = (scheme: string): string[] =>
    addresses.http ? [`  HTTP            ${scheme}://${addresses.http} (open it for the console)`] : [];
  if (server.unavailable)
    return active ? [`listening on ${addresses.listen}`, `  standby for     ${active}`, ...http('http')] : [];
  const { storage, brokers } = server;
  const { plainAddress, tlsAddress, mutualTlsAddress } = server.security.status();
  const secured = tlsAddress !== '' || server.security.roles.secured;
  const target = addresses.listen === DEFAULT_TARGET ? '' : ` --server ${addresses.advertise}`;
  const facts = [
    `listening on ${plainAddress || tlsAddress}`,
    ...(tlsAddress ? [`  TLS             ${tlsAddress}`] : []),
    ...(mutualTlsAddress ? [`  mutual TLS      ${mutualTlsAddress}`] : []),
    `  data            ${storage.location}`,
    `  default Broker  ${brokers.defaultName ? quote(brokers.defaultName) : 'none'}`,
    ...http(plainAddress ? 'http' : 'https'),
  ];
  if (secured) return facts;
  return [
    ...facts,
    '',
    'Try, in another terminal (from a checkout, "npx waybill"):',
    `  waybill status${target}`,
    '  waybill --help',
    `  grpcurl -plaintext ${addresses.advertise} list`,
  ];
}
