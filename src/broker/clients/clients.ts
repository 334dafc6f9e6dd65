import { type Duration, durationMs } from '@bufbuild/protobuf/wkt';
import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { type Client, Ordering } from '../../../gen/ts/waybill/v1/client_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Engine } from '../../queue/engine.js';
import type { QueuePolicy } from '../../queue/policy.js';
import type { Queue } from '../../queue/queue.js';
import type { Work } from '../../queue/work.js';
import type { Catalog, Diff, Participant } from '../catalog/catalog.js';
import { isStored } from '../catalog/client-rules.js';
import { clientNotFound } from '../catalog/not-found.js';
import { type Counters, Tally } from '../monitoring/counters.js';
import type { DeadLetters } from '../consume/dead-letters.js';
import { Destination } from './destination.js';
import type { Session } from './session.js';

/** A client at run time: its record, its queue and its sessions. */
export class LiveClient extends Destination {
  readonly sessions = new Set<Session>();
  /** Sessions that are being opened, which keep a temporary client alive as open ones do. */
  opening = 0;
  /** Its last session has ended and it is about to be destroyed. */
  doomed = false;
  /** Its destruction is being committed, so what is put in its queue now is lost. */
  leaving = false;

  constructor(
    public record: Client,
    public group: ClientGroup,
    queue: Queue,
    tally: Tally,
    totals: Tally,
  ) {
    super(queue, tally, totals);
  }

  get id(): string {
    return this.record.id;
  }
}

/** Gives each client of the catalog its queue, and keeps that in step with the client's group. */
export class Clients implements Participant {
  private readonly live = new Map<string, LiveClient>();
  /** Queues of clients whose creation is being committed. */
  private readonly staged = new WeakMap<Client, Queue>();

  constructor(
    private readonly catalog: Catalog,
    private readonly engine: Engine,
    private readonly counters: Counters,
    private readonly deadLetters: DeadLetters,
  ) {
    for (const record of catalog.clients()) {
      const queue = engine.queue(record.id);
      if (!queue)
        throw new WaybillError('STORE_DAMAGED', `The store has the client ${quote(record.id)}, but not its queue.`);
      this.add(record, queue);
    }
  }

  get size(): number {
    return this.live.size;
  }

  find(id: string): LiveClient | undefined {
    return this.live.get(id);
  }

  get(id: string): LiveClient {
    const client = this.live.get(id);
    if (!client) throw clientNotFound(id);
    return client;
  }

  all(): Iterable<LiveClient> {
    return this.live.values();
  }

  stage({ groups, clients }: Diff, work: Work): void {
    const changed = new Map(groups.flatMap(({ after }) => (after ? [[after.name, after]] : [])));
    for (const { before, after } of clients) {
      if (!after) this.stageEnd(this.get(before!.id), work);
      if (before || !after) continue;
      const group = changed.get(after.group) ?? this.catalog.requireGroup(after.group);
      const guaranteed = group.storageType !== StorageType.VOLATILE;
      const queue = this.engine.createQueue(work, { name: after.id, guaranteed, persistent: isStored(after, group) });
      this.staged.set(after, queue);
    }
  }

  applied({ groups, clients }: Diff): void {
    for (const { before, after } of clients) {
      if (!after) this.remove(this.get(before!.id));
      else if (before) this.get(after.id).record = after;
      else this.add(after, this.staged.get(after)!);
    }
    for (const { before, after } of groups) {
      if (before && after)
        for (const id of this.catalog.membersOf(after.name).keys()) this.configure(this.get(id), after);
    }
  }

  private add(record: Client, queue: Queue): void {
    const group = this.catalog.requireGroup(record.group);
    const tally = record.temporary ? new Tally() : this.counters.of('client', record.id);
    const client = new LiveClient(record, group, queue, tally, this.counters.broker);
    client.deadLetterTarget = () => {
      const target = this.live.get(client.group.deadLetterClient);
      if (!target || target === client || target.leaving) return undefined;
      const entersMemory = queue.options.guaranteed && !target.queue.options.guaranteed;
      return entersMemory && this.engine.quota.memoryFull ? undefined : target;
    };
    queue.onArrival(() => this.deadLetters.shed(client));
    this.live.set(record.id, client);
    this.configure(client, group);
  }

  private stageEnd(client: LiveClient, work: Work): void {
    this.engine.dropQueue(work, client.queue);
    client.leaving = true;
    work.onFailure(() => (client.leaving = false));
  }

  private remove(client: LiveClient): void {
    this.live.delete(client.id);
    client.doomed = true;
    for (const session of client.sessions) session.end(`its client ${quote(client.id)} was destroyed`);
  }

  private configure(client: LiveClient, group: ClientGroup): void {
    client.group = group;
    client.setLimit(group.queueLimit);
    // With the spread first, V8 would give each policy a shape of its own, and every delivery would pay for that.
    client.queue.policy = {
      discard: (entries, reason) => this.deadLetters.discard(client, entries, reason),
      resumed: () => this.deadLetters.shed(client),
      ...policyOf(client.record, group),
    };
    this.deadLetters.shed(client);
  }
}

function policyOf({ ordering, shared }: Client, { retry }: ClientGroup): QueuePolicy {
  const msOf = (duration: Duration | undefined): number => (duration ? durationMs(duration) : 0);
  const backoffMs = msOf(retry?.backoff);
  return {
    ordering: ordering === Ordering.NONE ? 'none' : ordering === Ordering.BY_PUBLISHER ? 'publisher' : 'key',
    shared,
    ackDeadlineMs: msOf(retry?.ackDeadline),
    backoffMs,
    maxBackoffMs: msOf(retry?.maxBackoff) || Math.min(100 * backoffMs, LIMITS.delayMs),
    maxFailures: retry?.maxDeliveries ?? 0,
  };
}
