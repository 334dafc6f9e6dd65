import { create } from '@bufbuild/protobuf';
import { timestampMs } from '@bufbuild/protobuf/wkt';
import {
  type Fact,
  FactSchema,
  type MemberRecord,
  type Version,
} from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import { type Membership, MembershipSchema } from '../../../gen/ts/waybill/federation/v1/records_pb.js';
import type { LinkSecurity } from '../../../gen/ts/waybill/v1/link_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Broker } from '../../broker/broker.js';
import type { Diff, Draft, Participant } from '../../broker/catalog/catalog.js';
import { StoredTable, type Work } from '../../queue/index.js';
import { FactMerge } from './fact-merge.js';
import { SECURITY, splitKey } from './keys.js';
import { beats, edited, mended, UNVERSIONED } from './version.js';

export const DESTROYED: Fact['value'] = { case: undefined };

export interface Enrolment {
  readonly id: string;
  readonly record: MemberRecord;
}

/**
 * What the members of a territory share: types, groups, the members themselves and the rules for their links. Each is a
 * fact with a version, and the higher version wins. The catalog holds the types and groups; only their versions are here,
 * written in the same commit.
 */
export class ReplicatedMetadata implements Participant {
  private readonly place = new StoredTable(MembershipSchema, 'federation', ['membership']);
  private readonly facts = new StoredTable(FactSchema, 'federation', ['fact']);
  /** Every key of a member that either view has ever had. */
  private readonly memberKeys = new Set<string>();

  /** @param onChange Told of each fact that has changed, once that is durable. */
  constructor(
    private readonly broker: Broker,
    private readonly onChange: (key: string) => void,
  ) {}

  async load(): Promise<void> {
    await this.place.read(this.broker.store);
    await this.facts.read(this.broker.store);
    for (const key of this.facts.keys()) if (key.startsWith('member/')) this.memberKeys.add(key);
  }

  get membership(): Membership | undefined {
    return this.place.get('');
  }

  requireMembership(): Membership {
    if (this.membership) return this.membership;
    const message = `The Broker ${quote(this.broker.name)} is in no territory or cluster. Create one, or join one.`;
    throw new WaybillError('NOT_FEDERATED', message);
  }

  get security(): LinkSecurity | undefined {
    const value = this.facts.get(SECURITY)?.value;
    return value?.case === 'security' ? value.value : undefined;
  }

  /** In the order in which they joined. Two that joined apart may have one name, until the later is removed. */
  members(): Enrolment[] {
    const members = [...this.memberKeys].flatMap((key) => {
      const value = this.facts.get(key)?.value;
      return value?.case === 'member' ? [{ id: splitKey(key)[1], record: value.value }] : [];
    });
    const joinMs = ({ record }: Enrolment): number => (record.joinTime ? timestampMs(record.joinTime) : 0);
    return members.sort((a, b) => joinMs(a) - joinMs(b) || (a.id < b.id ? -1 : 1));
  }

  isRemoved(memberId: string): boolean {
    return this.versionOf(`member/${memberId}`)?.destroyed ?? false;
  }

  keys(): Iterable<string> {
    return this.facts.keys();
  }

  versionOf(key: string): Version | undefined {
    return this.facts.get(key)?.version;
  }

  /** A fact with its value. */
  fact(key: string): Fact | undefined {
    const stored = this.facts.get(key);
    const [kind, name] = splitKey(key);
    const type = kind === 'type' && this.broker.catalog.type(name);
    const group = kind === 'group' && this.broker.catalog.group(name);
    if (stored && type) return { ...stored, value: { case: 'type', value: type.record } };
    return stored && group ? { ...stored, value: { case: 'group', value: group } } : stored;
  }

  /** Edits a member or the security rules. */
  write(work: Work, key: string, value: Fact['value']): void {
    this.store(work, key, this.nextVersion(key, value.case === undefined), value);
  }

  setMembership(work: Work, membership: Membership): void {
    this.place.set(work, '', membership);
  }

  /**
   * Enters a territory that has these facts, and adds to them what only this Broker defines.
   *
   * @param membership Sees the latest view, and may throw to give up.
   */
  enter(membership: () => Membership, facts: readonly Fact[], own: ReadonlyMap<string, Fact['value']>): Promise<void> {
    const { catalog, clock } = this.broker;
    const standing = new Set(facts.filter(({ version }) => !version?.destroyed).map(({ key }) => key));
    const gone = new Map(facts.filter(({ key }) => !standing.has(key)).map(({ key, version }) => [key, version]));
    return this.change((draft) => {
      const merge = new FactMerge(this.author, () => undefined);
      const entered = membership();
      const records = [...[...catalog.types()].map(({ record }) => record), ...catalog.groups()];
      for (const key of records.filter(({ systemDefined }) => !systemDefined).map(keyOf)) {
        if (!standing.has(key)) merge.put(key, edited(gone.get(key), this.author, clock.now()));
      }
      for (const [key, value] of own) merge.put(key, edited(undefined, this.author, clock.now()), value);
      merge.take(draft, facts);
      return { merge, entered };
    });
  }

  leave(work: Work): void {
    this.place.set(work, '', undefined);
    this.facts.clear(work);
  }

  /** Takes in those facts that beat what is known, as one change. What depends on a loser goes, as if it were forced. */
  async receive(facts: readonly Fact[]): Promise<void> {
    if (!facts.some(({ key, version }) => version && beats(version, this.versionOf(key)))) return;
    await this.change((draft) => {
      const merge = new FactMerge(this.author, (key) => this.versionOf(key));
      if (this.membership) merge.take(draft, facts);
      return { merge };
    });
  }

  /** Gives a new version to each type and group that a caller of this Broker changes. */
  stage(diff: Diff, work: Work): void {
    if (diff.replicated || !this.membership) return;
    // A destruction may lose to a later generation of the type. Peers must then not take its side effect for a revocation.
    const gone = new Set(diff.types.flatMap(({ before, after }) => (after ? [] : before!.name)));
    const adjusted = new Set(
      diff.groups.flatMap(({ before, after }) =>
        after && before?.canSubscribe.some((type) => gone.has(type)) ? keyOf(after) : [],
      ),
    );
    for (const { key, destroyed } of sharedEdits(diff)) {
      const version = this.nextVersion(key, destroyed);
      this.store(work, key, adjusted.has(key) ? mended(version, this.author) : version);
    }
  }

  /** A restored Broker is another author, since it does not know of its own edits after the backup. */
  private get author(): string {
    return `${this.broker.id}.${this.broker.incarnation}`;
  }

  /** The catalog works a change out in slices, during which a member may be edited. The facts are then weighed again. */
  private async change(plan: (draft: Draft) => { merge: FactMerge; entered?: Membership }): Promise<void> {
    const version = (): number => this.facts.version + this.place.version;
    let planned: ReturnType<typeof plan> & { version: number };
    const edit = (draft: Draft): void => void (planned = { ...plan(draft), version: version() });
    const stage = (work: Work, diff: Diff): void => {
      if (version() !== planned.version) throw OUTDATED;
      if (planned.entered) {
        this.facts.clear(work);
        this.setMembership(work, planned.entered);
      }
      this.storeMerged(work, planned.merge, diff);
    };
    const diverged = (group: string, type: string): boolean => planned.merge.diverged(group, type);
    try {
      await this.broker.catalog.change(edit, { force: true, replicated: true, diverged, stage });
    } catch (error) {
      if (error !== OUTDATED) throw error;
      await this.change(plan);
    }
  }

  private storeMerged(work: Work, { results, taken, alerts }: FactMerge, diff: Diff): void {
    for (const [key, { version, value }] of results) this.store(work, key, version, value);
    // A group that only lost a type which was destroyed elsewhere must not beat a real edit of it.
    for (const { key } of sharedEdits(diff)) {
      if (!taken.has(key)) this.store(work, key, mended(this.versionOf(key) ?? UNVERSIONED, this.author));
    }
    work.onCommit(() => alerts.forEach((text) => this.broker.log.alert('DEFINITIONS_DIVERGED', text)));
  }

  private nextVersion(key: string, destroyed: boolean): Version {
    return edited(this.versionOf(key), this.author, this.broker.clock.now(), destroyed);
  }

  private store(work: Work, key: string, version: Version, value = DESTROYED): void {
    if (key.startsWith('member/')) this.memberKeys.add(key);
    this.facts.set(work, key, create(FactSchema, { key, version, value }));
    work.onCommit(() => this.onChange(key));
  }
}

const OUTDATED = new WaybillError('WRONG_STATE', 'The facts changed while they were being weighed.');

function sharedEdits({ types, groups }: Diff): { key: string; destroyed: boolean }[] {
  return [...types, ...groups].flatMap(({ before, after }) => {
    const record = (after ?? before)!;
    return record.systemDefined ? [] : { key: keyOf(record), destroyed: !after };
  });
}

function keyOf({ $typeName, name }: { $typeName: string; name: string }): string {
  return `${$typeName === 'waybill.v1.EventType' ? 'type' : 'group'}/${name}`;
}
