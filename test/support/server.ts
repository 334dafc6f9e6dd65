import type { DescService } from '@bufbuild/protobuf';
import { onTestFinished } from 'vitest';
import { type Clock, systemClock } from '../../src/base/clock.js';
import { LIMITS } from '../../src/base/limits.js';
import { start, type StartOptions } from '../../src/main/start.js';
import { SERVICES } from '../../src/rpc/services.js';
import type { ServerLimits } from '../../src/server/server.js';
import { openStorage } from '../../src/store/engines.js';
import { dial } from '../../src/transport/channel.js';
import { systemEnvironment } from '../../src/transport/system-environment.js';
import { type CliOptions, runCli } from './cli.js';
import { temporaryFolder } from './folder.js';
import { temporaryLocation } from './storage.js';
import { stubOf } from './stub.js';

export interface TestServerOptions extends Partial<Omit<StartOptions, 'limits'>> {
  /** Where the data is. By default a new temporary place. */
  location?: string;
  /** Pass a FakeClock to move the server's time by hand. */
  clock?: Clock;
  limits?: Partial<ServerLimits>;
}

export type TestServer = Awaited<ReturnType<typeof startServer>>;

/** A real server in this process, on a free port, with a default Broker named "default". It stops when the test ends. */
export async function startServer(options: TestServerOptions = {}) {
  const { location = temporaryLocation(), configFolder = temporaryFolder() } = options;
  /** What the server has written to stderr. */
  const logged: { level: string; code: string; msg: string; broker?: string }[] = [];
  const launch = (port: number) =>
    start({
      environment: { ...systemEnvironment, clock: options.clock ?? systemClock },
      stderr: { write: (line) => logged.push(JSON.parse(line)) },
      snmpCommunity: 'public',
      openStorage: (log) => openStorage(location, log),
      services: SERVICES,
      firstBroker: 'default',
      listen: { host: '127.0.0.1', port },
      tlsPorts: { tls: 0, mutualTls: 0 },
      configFolder,
      allowAnonymous: false,
      ...options,
      limits: { ...LIMITS, diskReserveBytes: 0, ...options.limits },
    });

  let running = await launch(0);
  const address = running.server.addresses.listen;
  let channel = dial(address);

  async function stop() {
    running.server.requestStop('the test stopped it');
    await running.stopped;
    channel.close();
  }
  onTestFinished(stop);

  return {
    address,
    location,
    configFolder,
    logged,
    stop,
    /** The inside, for what the API does not show. */
    get server() {
      return running.server;
    },
    get broker() {
      return running.server.brokers.get('');
    },
    get stopped() {
      return running.stopped;
    },
    get channel() {
      return channel;
    },
    /** A typed stub. It stays good across `restart`. */
    service: <Service extends DescService>(service: Service) => stubOf(() => channel, service),
    /** Runs `waybill ARGS` against this server. */
    cli: (args: string | string[], cliOptions?: CliOptions) => runCli(args, { server: address, ...cliOptions }),
    /** Stops cleanly, and starts again on the same data and port. */
    async restart() {
      await stop();
      running = await launch(Number(address.split(':').at(-1)));
      channel = dial(address);
    },
  };
}
