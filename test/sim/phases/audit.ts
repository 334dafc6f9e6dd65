import { Overflow } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { QueueKind } from '../../../gen/ts/waybill/v1/queue_stats_pb.js';
import { territoryOf } from '../model/site.js';
import { TYPES } from '../model/definitions.js';
import type { Office } from '../workload/office.js';
import { browse, readQueueStats, readTypeStats } from '../workload/watching.js';

/** Compares what a Broker at rest says of its queues with a scan of them, and with its own rules. */
export async function auditQueues(office: Office): Promise<void> {
  const { operator, broker, world } = office;
  const { clientGroups } = await operator.insist('list the groups', (api) => api.groups.listClientGroups({}));
  const before = (await readQueueStats(office)) ?? [];
  const scans = new Map<string, Awaited<ReturnType<typeof browse>>>();
  for (const client of broker.lasting) {
    if (before.some(({ name, length }) => name === client.id && length > 0))
      scans.set(client.id, await browse(office, client, 10_000));
  }
  const after = (await readQueueStats(office)) ?? [];
  for (const type of TYPES) await readTypeStats(office, type);

  for (const { name, kind, group, length, heldEvents, bytes, queued } of before) {
    const title = `${name} on ${broker.name}`;
    const later = after.find((stats) => stats.name === name);
    if (kind !== QueueKind.CLIENT || later?.length !== length || later.queued?.count !== queued?.count) continue;
    if (!broker.lasting.some(({ id }) => id === name)) {
      world.fail('a temporary client ends with its last session', `${title} is still there.`);
      continue;
    }
    const scan = scans.get(name) ?? [];
    const free = scan.filter(({ held }) => !held).length;
    if (
      scan.length !== Number(length) ||
      scan.length - free !== Number(heldEvents) ||
      (bytes === 0n) !== (length === 0n)
    ) {
      const said = `${length} events of ${bytes} bytes, ${heldEvents} of them held`;
      world.fail('counters equal a scan', `${title} counts ${said}, but has ${scan.length}, ${free} of them free.`);
    }
    const limit = clientGroups.find((each) => each.name === group)?.queueLimit;
    const sheds =
      limit?.overflow === Overflow.DEAD_LETTER_OLDEST && after.some((each) => each.name === broker.morgue.id);
    if (sheds && limit.maxLength > 0 && length > limit.maxLength && free > 0) {
      world.fail(
        'a full queue sheds its oldest events',
        `${title} has ${length} events, and a limit of ${limit.maxLength}.`,
      );
    }
  }
}

/** What an empty Broker still charges to its quotas. */
export async function chargesOf({ operator, broker }: Office): Promise<string | undefined> {
  const { stats } = await operator.insist("read the Broker's statistics", (api) => api.brokers.getBrokerStats({}));
  const { storedBytes, volatileBytes, backlogEvents } = stats!;
  if (storedBytes === 0n && volatileBytes === 0n && backlogEvents === 0n) return undefined;
  return `${broker.name} is empty, but counts ${backlogEvents} events, ${storedBytes} stored and ${volatileBytes} volatile bytes.`;
}

/** What a server whose Broker is empty still charges. Its statistics have the real process's figures too, which never repeat. */
export function memoryChargedBy({ world, broker }: Office): Promise<string | undefined> {
  const { chargedBytes } = world.nodes.find(({ name }) => name === broker.name)!;
  return Promise.resolve(
    chargedBytes === 0 ? undefined : `${broker.name} is empty, but charges ${chargedBytes} bytes of memory.`,
  );
}

/** How a Broker's definitions differ from those of the founder of its territory. */
export async function differencesOf(office: Office): Promise<string | undefined> {
  const { history, broker, site } = office;
  const territory = territoryOf(history.site, broker.name);
  const founder = site.find((other) => territory && other.broker.name === history.site.territories[territory][0]);
  if (!founder || founder === office) return undefined;
  const [theirs, ours] = await Promise.all([founder, office].map(definitionsOf));
  const odd = ours.find((text) => !theirs.includes(text)) ?? theirs.find((text) => !ours.includes(text));
  return odd && `Of ${broker.name} and ${founder.broker.name}, only one has ${odd}`;
}

async function definitionsOf({ operator }: Office): Promise<string[]> {
  const all = await operator.insist('list the types', (api) => api.types.listEventTypes({}));
  const eventTypes = all.eventTypes.filter(({ systemDefined }) => !systemDefined);
  const { clientGroups } = await operator.insist('list the groups', (api) => api.groups.listClientGroups({}));
  const plain = (name: string, value: unknown): unknown =>
    ['$typeName', 'createTime', 'updateTime'].includes(name)
      ? undefined
      : typeof value === 'bigint'
        ? Number(value)
        : value;
  return [...eventTypes, ...clientGroups].map((definition) => JSON.stringify(definition, plain));
}
