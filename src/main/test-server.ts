import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { finished } from 'node:stream/promises';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Cli } from '../cli/cli.js';
import { SERVICES } from '../rpc/services.js';
import { openStorage } from '../store/engines.js';
import { systemEnvironment } from '../transport/system-environment.js';
import { stopSignal } from './serve.js';
import { start } from './start.js';
import { configurationAtStart } from './start-config.js';

/**
 * The server behind every client's test fixture. It takes no setting from the environment, where WAYBILL_STORE may name
 * real data. Its stdin ends when the test does, even one that is killed.
 */
export async function testServer(file: string | undefined, cli: Cli): Promise<void> {
  if (file === '-')
    throw new WaybillError('INVALID_ARGUMENT', 'Name a file. The end of stdin is what stops a test server.');
  const { stdin } = cli.io;
  const configure = file === undefined ? undefined : await configurationAtStart(file, stdin);
  const stdinEnded = finished(stdin.resume(), { writable: false }).catch(() => {});
  cli.defer(() => void stdin.destroy());
  const stopRequested = Promise.race([stopSignal(cli), stdinEnded.then(() => 'its stdin ended')]);
  const folder = await mkdtemp(join(tmpdir(), 'waybill-test-'));
  cli.defer(() => rm(folder, { recursive: true, force: true }));
  const { server, stopped } = await start({
    environment: systemEnvironment,
    stderr: { write: () => undefined },
    snmpCommunity: 'public',
    limits: { ...LIMITS, diskReserveBytes: 0 },
    openStorage: (log) => openStorage(join(folder, 'data'), log),
    configFolder: join(folder, 'config'),
    services: SERVICES,
    firstBroker: 'default',
    configure,
    listen: { host: '127.0.0.1', port: 0 },
    tlsPorts: { tls: 0, mutualTls: 0 },
    allowAnonymous: false,
    stopRequested,
  });
  // A test that was killed meanwhile reads no more, and the store must still be closed.
  await cli.out.lines([server.addresses.listen]).catch(() => undefined);
  await stopped;
}
