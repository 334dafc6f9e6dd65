import { readFile } from 'node:fs/promises';
import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { create } from '@bufbuild/protobuf';
import { durationFromMs, timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type ServerStats, ServerStatsSchema } from '../../gen/ts/waybill/v1/server_pb.js';
import { KiB, LIMITS, MiB } from '../base/limits.js';
import type { Quota } from '../queue/index.js';
import { LOW_DISK_RESERVES } from './quota-watch.js';
import type { Server } from './server.js';

/** Measures a server's connections and its use of the machine. */
export async function serverStats(server: Server): Promise<ServerStats> {
  const { connections, memory } = server;
  return create(ServerStatsSchema, {
    ...(await storageUse(server)),
    ...(await swapUse()),
    ...processUse(),
    memoryBudgetBytes: BigInt(Number.isFinite(memory.limitBytes) ? memory.limitBytes : 0),
    chargedBytes: BigInt(memory.chargedBytes),
    peakChargedBytes: BigInt(memory.peakChargedBytes),
    readTime: timestampFromMs(server.clock.now()),
    plainConnections: { ...connections.plain },
    tlsConnections: { ...connections.tls },
    refusedConnections: BigInt(connections.refused),
  });
}

/** Half of what the process may have, since garbage and the stores' buffers come on top. Entries must also fit V8's heap. */
export function defaultMemoryBudget(
  available = availableMemory(),
  heapLimit = getHeapStatistics().heap_size_limit,
): number {
  return Math.max(Math.floor(Math.min(available / 2, heapLimit) / MiB) * MiB, LIMITS.smallestMemoryBudgetBytes);
}

/** That of the machine, or the limit of the container if that is lower. */
function availableMemory(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Infinity);
}

type Figures = Partial<Omit<ServerStats, '$typeName' | '$unknown'>>;

async function storageUse({ state, brokers, quotas, limits }: Server): Promise<Figures> {
  const { allocatedBytes, diskBytes = 0, diskFreeBytes, diskNeededBytes = 0 } = await state.store.usage();
  const reserveBytes = Math.max(limits.diskReserveBytes, diskNeededBytes);
  let allocated = allocatedBytes;
  for (const { store } of brokers.hosted()) {
    // A Broker that is deleted or reopened meanwhile is left out.
    allocated += (await store?.usage().catch(() => undefined))?.allocatedBytes ?? 0;
  }
  const sum = (read: (quota: Quota) => number): bigint =>
    BigInt(
      Math.min(
        brokers.all().reduce((total, { engine }) => total + read(engine.quota), 0),
        Number.MAX_SAFE_INTEGER,
      ),
    );
  const storedBytes = sum((quota) => quota.storedBytes);
  return {
    diskBytes: BigInt(diskBytes),
    diskFreeBytes: BigInt(diskFreeBytes ?? 0),
    diskLow: (diskFreeBytes ?? Infinity) < reserveBytes * LOW_DISK_RESERVES,
    diskVeryLow: (diskFreeBytes ?? Infinity) < reserveBytes,
    allocatedBytes: BigInt(allocated),
    storedBytes,
    peakStoredBytes: BigInt(Math.max(quotas.peakStoredBytes, Number(storedBytes))),
    maxStoredBytes: sum((quota) => quota.limits.storedBytes),
    volatileBytes: sum((quota) => quota.volatileBytes),
  };
}

function processUse(): Figures {
  const { rss, heapUsed } = process.memoryUsage();
  const { user, system } = process.cpuUsage();
  return {
    memoryBytes: BigInt(availableMemory()),
    residentBytes: BigInt(rss),
    heapBytes: BigInt(heapUsed),
    userCpu: durationFromMs(Math.round(user / 1000)),
    systemCpu: durationFromMs(Math.round(system / 1000)),
    cpuPercent: ((user + system) / 1e6 / process.uptime()) * 100,
  };
}

async function swapUse(): Promise<Figures> {
  const text = await readFile('/proc/meminfo', 'utf8').catch(() => '');
  const bytesOf = (name: string): bigint =>
    BigInt(Number(new RegExp(`^${name}: +(\\d+) kB`, 'm').exec(text)?.[1] ?? 0) * KiB);
  return { swapBytes: bytesOf('SwapTotal'), swapFreeBytes: bytesOf('SwapFree') };
}
