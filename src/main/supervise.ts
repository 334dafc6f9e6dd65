import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Address } from '../base/address.js';
import type { Cli } from '../cli/cli.js';
import { readConfigFile } from '../cli/files/config-file.js';
import { SUPERVISOR_PORTS } from '../cli/commands/supervisor.js';
import { messageOf, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { logService } from '../rpc/services/log-service.js';
import { securityService } from '../rpc/services/security-service.js';
import { supervisorService } from '../rpc/services/supervisor-service.js';
import { openStorage } from '../store/engines.js';
import { parseDatabaseUrl } from '../store/postgres/url.js';
import type { Site } from '../supervisor/child.js';
import { type Entry, parseEntries } from '../supervisor/file.js';
import { Supervisor } from '../supervisor/supervisor.js';
import { systemEnvironment } from '../transport/system-environment.js';
import { checkExposure, outliveHangUps, stopSignal } from './serve.js';
import { serveOptions } from './serve-command.js';
import { type RunningServer, start, type StartOptions } from './start.js';

export interface SuperviseFlags {
  readonly data: string;
  readonly configDir?: string;
  readonly listen: Address;
  readonly tlsPort?: number;
  readonly mutualTlsPort?: number;
  readonly allowAnonymous: boolean;
  readonly recovery: boolean;
}

export type SupervisorOptions = Omit<StartOptions, 'services' | 'firstBroker'> & Pick<Site, 'program' | 'env'>;

/** Runs a supervisor until it is told to stop. */
export async function supervise(file: string, flags: SuperviseFlags, cli: Cli): Promise<void> {
  if (file === '-')
    throw new WaybillError('INVALID_ARGUMENT', 'A supervisor reads its file again, so it cannot be stdin.');
  checkExposure({ ...flags, http: 'off' });
  outliveHangUps(cli);
  const read = async (): Promise<string> => (await readConfigFile(file, cli.io.stdin)).text;
  const above = (port: number): number => flags.listen.port && flags.listen.port + port - SUPERVISOR_PORTS.plain;
  const { server, stopped, supervisor } = await startSupervisor(file, read, {
    ...flags,
    environment: systemEnvironment,
    stderr: cli.io.stderr,
    env: cli.io.env,
    program: fileURLToPath(new URL('waybill.js', import.meta.url)),
    snmpCommunity: 'public',
    limits: LIMITS,
    openStorage: (log) => openStorage(flags.data, log),
    configFolder: flags.configDir ?? join(flags.data, 'config'),
    tlsPorts: {
      tls: flags.tlsPort ?? above(SUPERVISOR_PORTS.tls),
      mutualTls: flags.mutualTlsPort ?? above(SUPERVISOR_PORTS.mutualTls),
    },
    stopRequested: stopSignal(cli),
  });
  const warn = (error: unknown): void => server.log.warning('RELOAD_FAILED', `SIGHUP: ${messageOf(error)}`);
  const reload = (): void => [supervisor.reload(), server.security.reload()].forEach((each) => void each.catch(warn));
  process.on('SIGHUP', reload);
  cli.defer(() => void process.off('SIGHUP', reload));
  const { plainAddress, tlsAddress } = server.security.status();
  const names = supervisor.all().map(({ entry }) => entry.name);
  const greeting = [`listening on ${plainAddress || tlsAddress}`, `  servers         ${names.join(', ') || 'none'}`];
  if (!server.unavailable) await cli.out.lines(greeting).catch(() => undefined);
  await stopped;
}

/** A supervisor's API is served by a server without Brokers, so it has a server's ports, sign-in, ACLs, audit and log. */
export async function startSupervisor(
  file: string,
  readText: () => Promise<string>,
  options: SupervisorOptions,
): Promise<RunningServer & { readonly supervisor: Supervisor }> {
  const read = async (): Promise<Map<string, Entry>> => parseEntries(file, await readText(), checkFlag);
  // A faulty file stops the start before any data is made.
  await read();
  const site: Site = {
    ...options,
    clock: options.environment.clock,
    get log() {
      return server.log;
    },
  };
  const supervisor = new Supervisor(site, read);
  const { server, stopped } = await start({
    ...options,
    services: [supervisorService(supervisor), securityService, logService],
    firstBroker: 'none',
    withoutBrokers: true,
    // The servers stop first, while the log can still record it.
    stopRequested: options.stopRequested?.then((cause) => supervisor.close().then(() => cause)),
  });
  const allStopped = stopped.finally(() => supervisor.close());
  await supervisor.reload().catch(async (error: unknown) => {
    server.requestStop('it could not read its file');
    await allStopped;
    if (WaybillError.from(error).reason !== 'SERVER_STOPPING') throw error;
  });
  return { server, supervisor, stopped: allStopped };
}

function checkFlag(flag: string, value: string): void {
  const option = serveOptions().find((each) => each.name() === flag);
  if (!option) throw new Error('"waybill serve --help" lists the flags that there are.');
  if (flag === 'store') parseDatabaseUrl(value);
  option.parseArg?.(value, undefined);
}
