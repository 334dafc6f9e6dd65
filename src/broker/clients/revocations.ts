import { create } from '@bufbuild/protobuf';
import { RevocationRecordSchema } from '../../../gen/ts/waybill/storage/v1/security_pb.js';
import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { quote } from '../../base/errors.js';
import { Mutex } from '../../base/mutex.js';
import { StoredTable, type Work } from '../../queue/index.js';
import type { StoreReader } from '../../store/store.js';
import type { Diff, Participant } from '../catalog/catalog.js';
import { lists } from '../catalog/group-rules.js';
import type { Router } from '../publish/router.js';
import type { Clients, LiveClient } from './clients.js';
import { Revocation, type RevocationParts, type RevokedCounts } from './revocation.js';
import { revokedEvents } from './revoked-events.js';

const QUEUES_AT_ONCE = 8;

/** By the name of the client group. */
export type RevokedByGroup = ReadonlyMap<string, RevokedCounts>;

/**
 * Sees that a client gets no event of a type that was taken out of its group's `can_subscribe`. A long queue takes many
 * commits, so the change itself only stores which clients have lost which types, and a start finishes what a crash cut short.
 */
export class Revocations implements Participant {
  /** By client id. */
  private readonly records = new StoredTable(RevocationRecordSchema, 'revocation');
  private readonly running = new Map<LiveClient, Revocation>();
  private readonly outcomes = new WeakMap<Diff, Promise<RevokedByGroup>>();
  private readonly turns = Array.from({ length: QUEUES_AT_ONCE }, () => new Mutex());
  private begun = 0;
  private closed = false;

  constructor(private readonly parts: RevocationParts & { readonly clients: Clients; readonly router: Router }) {}

  load(store: StoreReader): Promise<void> {
    return this.records.read(store);
  }

  async start(): Promise<void> {
    const { clients, engine } = this.parts;
    const ids = [...this.records.entries()].map(([id]) => id);
    // A client that is not stored has ended with the last run.
    for (const id of ids.filter((each) => !clients.find(each)))
      engine.transactInBackground((work) => this.records.set(work, id, undefined));
    await this.sweep(ids.flatMap((id) => clients.find(id) ?? []));
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([...this.running.values()].map((revocation) => revocation.stop()));
  }

  stage(diff: Diff, work: Work): void {
    const { records } = this;
    for (const { before, after } of diff.clients)
      if (!after && records.get(before!.id)) records.set(work, before!.id, undefined);
    const losses = this.lossesIn(diff);
    // Large work would otherwise reveal its events behind the sweep.
    this.parts.router.overtake(losses.flatMap(({ types }) => types));
    const affected = losses.flatMap(({ group, types }) =>
      this.queuedMembers(group).map((client) => {
        const earlier = records.get(client.id)?.types.filter((type) => !lists(group, 'canSubscribe', type)) ?? [];
        records.set(work, client.id, create(RevocationRecordSchema, { types: [...new Set([...earlier, ...types])] }));
        return client;
      }),
    );
    if (diff.groups.length > 0) work.onCommit(() => this.outcomes.set(diff, this.sweep(affected)));
  }

  spread(diff: Diff): Promise<void> | undefined {
    return this.outcomes.get(diff)?.then(() => undefined);
  }

  /**
   * What a change has done to queued events or, if it was not made, what it would do to those that are there now. Only
   * the second reads the store, so a change that was made is never reported as failed.
   */
  async countsOf(diff: Diff): Promise<RevokedByGroup> {
    const outcome = this.outcomes.get(diff);
    if (outcome) return outcome;
    const { clients } = this.parts;
    const destroyed = new Set(diff.clients.flatMap(({ before, after }) => (after ? [] : [before!.id])));
    const created = new Set(diff.clients.flatMap(({ before, after }) => (before ? [] : [after!.id])));
    const exists = (id: string): boolean => created.has(id) || (clients.find(id) !== undefined && !destroyed.has(id));
    const byGroup = new Map<string, RevokedCounts>();
    for (const { group, types } of this.lossesIn(diff)) {
      for (const client of this.queuedMembers(group).filter(({ id }) => !destroyed.has(id))) {
        const kept = group.deadLetterClient !== client.id && exists(group.deadLetterClient);
        for await (const found of revokedEvents(this.parts, client, new Set(types))) {
          const count = found.filter(({ entry }) => entry.waiting).length;
          add(byGroup, group.name, { deadLetters: kept ? count : 0, dropped: kept ? 0 : count });
        }
      }
    }
    return byGroup;
  }

  /**
   * A type that is destroyed leaves the lists too, but its queued events can still be received. So can those of a type that
   * is lost when edits that were made apart meet, since nobody may have meant that.
   */
  private lossesIn({ groups, types, diverged }: Diff): { group: ClientGroup; types: string[] }[] {
    const destroyed = new Set(types.flatMap(({ before, after }) => (after ? [] : [before!.name])));
    return groups.flatMap(({ before, after }) => {
      if (!before || !after) return [];
      const lost = before.canSubscribe.filter(
        (type) => !lists(after, 'canSubscribe', type) && !destroyed.has(type) && !diverged?.(after.name, type),
      );
      return lost.length > 0 ? [{ group: after, types: lost }] : [];
    });
  }

  private queuedMembers({ name }: ClientGroup): LiveClient[] {
    const { catalog, clients } = this.parts;
    const members = [...catalog.membersOf(name).keys()].map((id) => clients.get(id));
    return members.filter(({ queue }) => queue.length > 0 || queue.latestLength > 0);
  }

  /** Their queues have stopped by the time it returns its promise. */
  private async sweep(clients: readonly LiveClient[]): Promise<RevokedByGroup> {
    const byGroup = new Map<string, RevokedCounts>();
    const sweeps = (this.closed ? [] : clients).map(async (client) => {
      const revocation = this.running.get(client) ?? this.begin(client);
      const { deadLetters, dropped } = revocation.counts;
      await revocation.run();
      const { counts } = revocation;
      add(byGroup, client.group.name, {
        deadLetters: counts.deadLetters - deadLetters,
        dropped: counts.dropped - dropped,
      });
    });
    await Promise.all(sweeps);
    for (const [group, { deadLetters, dropped }] of byGroup) {
      const text = `Queued events that the group ${quote(group)} may no longer receive were removed`;
      this.parts.log.warning(
        'EVENTS_REVOKED',
        `${text}: ${deadLetters} became dead letters, and ${dropped} were dropped.`,
      );
    }
    return byGroup;
  }

  private begin(client: LiveClient): Revocation {
    const finished = (): void => {
      void revocation.stop();
      this.running.delete(client);
    };
    const turn = this.turns[this.begun++ % QUEUES_AT_ONCE];
    const revocation = new Revocation(this.parts, { records: this.records, turn, finished }, client);
    this.running.set(client, revocation);
    return revocation;
  }
}

export function totalOf(byGroup: RevokedByGroup): { deadLetters: bigint; dropped: bigint } {
  const sum = (key: keyof RevokedCounts): bigint =>
    BigInt([...byGroup.values()].reduce((all, one) => all + one[key], 0));
  return { deadLetters: sum('deadLetters'), dropped: sum('dropped') };
}

function add(byGroup: Map<string, RevokedCounts>, group: string, { deadLetters, dropped }: RevokedCounts): void {
  if (deadLetters + dropped === 0) return;
  const before = byGroup.get(group) ?? { deadLetters: 0, dropped: 0 };
  byGroup.set(group, { deadLetters: before.deadLetters + deadLetters, dropped: before.dropped + dropped });
}
