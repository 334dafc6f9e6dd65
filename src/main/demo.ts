import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { LogService } from '../../gen/ts/waybill/v1/log_service_pb.js';
import type { Cli } from '../cli/cli.js';
import type { Address } from '../base/address.js';
import { type Clock, systemClock } from '../base/clock.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { SERVICES } from '../rpc/services.js';
import { openStorage } from '../store/engines.js';
import { dial } from '../transport/channel.js';
import { systemEnvironment } from '../transport/system-environment.js';
import { DemoShop } from './demo-shop.js';
import { buildSite, HOME_BROKER } from './demo-site.js';
import { stopSignal } from './serve.js';
import { DEFAULT_HTTP } from './serve-flags.js';
import { exposureOf, start } from './start.js';

/** The server's clock starts this far back and catches up while the shop's past is played, so the queue has really waited. */
const PAST_MS = 12 * 60_000;
const PAST_STEPS = 24;
/** An address for listening that nobody can dial. */
const ANY_HOST = /^(0\.0\.0\.0|\[::\]):/;

export interface DemoFlags {
  readonly listen: Address;
  /** The console's. */
  readonly port?: number;
  readonly allowAnonymous?: boolean;
}

/** Runs an example shop on a server of its own, in a temporary folder, until it is told to stop. */
export async function demo(flags: DemoFlags, cli: Cli): Promise<void> {
  const exposedAt = exposureOf(flags);
  if (exposedAt && !flags.allowAnonymous) {
    const message = `Anyone who reaches ${exposedAt} could administer the demo. Add --allow-anonymous, or use 127.0.0.1.`;
    throw new WaybillError('INVALID_ARGUMENT', message);
  }
  const stopRequested = stopSignal(cli);
  const folder = await mkdtemp(join(tmpdir(), 'waybill-demo-'));
  try {
    await runIn(folder, flags, stopRequested, cli);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

async function runIn(
  folder: string,
  { port, allowAnonymous = false, ...flags }: DemoFlags,
  stopRequested: Promise<string>,
  cli: Cli,
): Promise<void> {
  let behindMs = PAST_MS;
  const clock: Clock = { ...systemClock, now: () => systemClock.now() - behindMs };
  const { server, stopped } = await start({
    environment: { ...systemEnvironment, clock },
    stderr: { write: () => undefined },
    snmpCommunity: 'public',
    limits: { ...LIMITS, diskReserveBytes: 0 },
    openStorage: (log) => openStorage(join(folder, 'data'), log),
    configFolder: join(folder, 'config'),
    services: SERVICES,
    firstBroker: HOME_BROKER,
    listen: flags.listen,
    http: { host: flags.listen.host, port: port ?? DEFAULT_HTTP.port, orAnyPort: port === undefined },
    allowAnonymous,
  });
  const [http, listen] = [server.addresses.http, server.addresses.listen].map((each) =>
    each.replace(ANY_HOST, 'localhost:'),
  );
  const channel = dial(listen);
  const shop = new DemoShop(channel, clock);
  try {
    await buildSite(channel, listen);
    await shop.playPast(PAST_STEPS, () => (behindMs -= PAST_MS / PAST_STEPS));
    // While the site was half built its links were down, and those warnings would only mislead.
    await channel.service(LogService).pruneLog({ endTime: timestampFromMs(clock.now() - PAST_MS / 2) });
    await cli.out.lines([
      `The console is at http://${http}`,
      '',
      'The queue "billing" is stuck behind an order with a negative total. Find it, mend it, and watch the queue drain.',
      `Commands work too, such as: waybill top --server ${listen}`,
      'Ctrl-C stops the server and deletes its data.',
    ]);
    await Promise.race([shop.trade(), stopRequested, server.stopRequested]);
  } finally {
    shop.close();
    channel.close();
    server.requestStop('the demo is over');
    await stopped;
  }
}
