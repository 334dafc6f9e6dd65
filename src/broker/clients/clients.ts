import { type Duration, durationMs } from '@bufbuild/protobuf/wkt';
import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { type Client, Ordering } from '../../../gen/ts/waybill/v1/client_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { Cell, doublingWait, type Engine, type Queue, type QueuePolicy, Table, type Work } from '../../queue/index.js';
import type { Catalog, Diff, Participant } from '../catalog/catalog.js';
import { isStored } from '../catalog/client-rules.js';
import { clientNotFound, fail } from '../catalog/not-found.js';
import type { DeadLetters } from '../consume/dead-letters.js';
import { type Counters, Tally } from '../monitoring/counters.js';
import { type Bounds, boundsOf, Destination } from './destination.js';
import { clientDestroyed, type Session } from './session.js';

export interface ClientsParts {
  readonly catalog: Catalog;
  readonly clients: Clients;
  readonly counters: Counters;
  readonly deadLetters: DeadLetters;
  readonly engine: Engine;
}

interface Definition {
  readonly record: Client;
  readonly group: ClientGroup;
  readonly bounds: Bounds;
}

/** A client at run time: its record, its queue and its sessions. */
export class LiveClient extends Destination {
  readonly id: string;
  /** Those that are still being opened too. */
  readonly sessions = new Set<Session>();
  private readonly definition: Cell<Definition>;

  constructor(
    private readonly parts: ClientsParts,
    record: Client,
    queue: Queue,
  ) {
    const { counters, deadLetters } = parts;
    super(queue, record.temporary ? new Tally() : counters.of('client', record.id), counters.broker);
    this.id = record.id;
    this.definition = new Cell(this.definitionOf(record));
    queue.onArrival(() => deadLetters.shed(this));
    this.followGroup();
  }

  get record(): Client {
    return this.definition.value.record;
  }

  get group(): ClientGroup {
    return this.definition.value.group;
  }

  override get bounds(): Bounds {
    return this.definition.value.bounds;
  }

  override deadLetterTarget(): Destination | undefined {
    const { clients, engine } = this.parts;
    const target = clients.find(this.group.deadLetterClient);
    if (!target || target === this) return undefined;
    const entersMemory = this.queue.options.guaranteed && !target.queue.options.guaranteed;
    return entersMemory && engine.quota.memoryFull ? undefined : target;
  }

  /** Takes on its record and its group as the catalog now has them. */
  redefine(work: Work): void {
    const before = this.group;
    this.definition.set(work, this.definitionOf(this.parts.catalog.requireClient(this.id)));
    if (this.group === before) return;
    work.onCommit(() => {
      this.followGroup();
      this.parts.deadLetters.shed(this);
    });
  }

  private definitionOf(record: Client): Definition {
    const group = this.parts.catalog.requireGroup(record.group);
    return { record, group, bounds: boundsOf(group.queueLimit) };
  }

  private followGroup(): void {
    const { deadLetters } = this.parts;
    // With the spread first, V8 would give each policy a shape of its own, and every delivery would pay for that.
    this.queue.policy = {
      discard: (entries, reason) => deadLetters.discard(this, entries, reason),
      resumed: () => deadLetters.shed(this),
      ...policyOf(this.record, this.group),
    };
  }
}

/** Gives each client of the catalog its queue. A client that is being destroyed is absent from the latest view. */
export class Clients implements Participant {
  private readonly live = new Table<LiveClient>();

  constructor(private readonly parts: ClientsParts) {}

  load(): void {
    for (const record of this.parts.catalog.clients()) {
      const queue = this.parts.engine.queue(record.id);
      if (!queue)
        throw new WaybillError('STORE_DAMAGED', `The store has the client ${quote(record.id)}, but not its queue.`);
      this.live.load(record.id, new LiveClient(this.parts, record, queue));
    }
  }

  get size(): number {
    return this.live.size;
  }

  find(id: string): LiveClient | undefined {
    return this.live.get(id);
  }

  get(id: string): LiveClient {
    return this.live.get(id) ?? fail(clientNotFound(id));
  }

  all(): Iterable<LiveClient> {
    return this.live.values();
  }

  stage({ groups, clients }: Diff, work: Work): void {
    for (const { before, after } of clients) {
      if (!after) this.destroy(this.get(before!.id), work);
      else if (before) this.get(after.id).redefine(work);
      else this.create(after, work);
    }
    for (const { before, after } of groups) {
      if (before && after)
        for (const id of this.parts.catalog.membersOf(after.name).keys()) this.get(id).redefine(work);
    }
  }

  private create(record: Client, work: Work): void {
    const { catalog, engine } = this.parts;
    const group = catalog.requireGroup(record.group);
    const guaranteed = group.storageType !== StorageType.VOLATILE;
    const queue = engine.createQueue(work, { name: record.id, guaranteed, persistent: isStored(record, group) });
    this.live.set(work, record.id, new LiveClient(this.parts, record, queue));
  }

  private destroy(client: LiveClient, work: Work): void {
    this.parts.engine.dropQueue(work, client.queue);
    this.live.set(work, client.id, undefined);
    work.onCommit(() => {
      for (const session of client.sessions) session.end(clientDestroyed(client.id));
    });
  }
}

function policyOf({ ordering, shared }: Client, { retry, priorities = false }: ClientGroup): QueuePolicy {
  const msOf = (duration: Duration | undefined): number => (duration ? durationMs(duration) : 0);
  return {
    ordering: ordering === Ordering.NONE ? 'none' : ordering === Ordering.BY_PUBLISHER ? 'publisher' : 'key',
    shared,
    priorities,
    ackDeadlineMs: msOf(retry?.ackDeadline),
    ...doublingWait(msOf(retry?.backoff), msOf(retry?.maxBackoff)),
    maxFailures: retry?.maxDeliveries ?? 0,
  };
}
