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
import type { Broker } from '../../broker/broker.js';
import { ADMIN_GROUP, type Diff, type Draft, type Participant } from '../../broker/catalog/catalog.js';
import { quote, WaybillError } from '../../base/errors.js';
import { checkName } from '../../base/names.js';
import { Work } from '../../queue/work.js';
import { checkTypeName, isSystemTypeName } from '../../schema/type-names.js';
import { adopt } from './adoption.js';
import { splitKey, Table } from './table.js';
import { beats, edited, mended, overrides, UNVERSIONED } from './version.js';

export const SECURITY = 'security/';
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
export class Ledger implements Participant {
  /** Told of each fact that has changed, once that is durable. */
  onChange: (key: string) => void = () => {};
  private readonly place = new Table(MembershipSchema, 'federation', ['membership']);
  private readonly facts = new Table(FactSchema, 'federation', ['fact']);
  private readonly memberKeys = new Set<string>();
  /** For each change that takes in facts from elsewhere, their keys. */
  private readonly intakes = new WeakMap<Work, Set<string>>();
  private readonly heard = new WeakSet<Diff>();

  constructor(private readonly broker: Broker) {}

  async load(): Promise<void> {
    await this.place.load(this.broker.store);
    await this.facts.load(this.broker.store);
    for (const key of this.facts.all.keys()) if (key.startsWith('member/')) this.memberKeys.add(key);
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
    return this.facts.all.keys();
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

  /** Whether a change came from another Broker, and not from a caller of this one. */
  wasHeard(diff: Diff): boolean {
    return this.heard.has(diff);
  }

  /** Edits a member or the security rules. */
  write(work: Work, key: string, value: Fact['value']): void {
    this.store(work, key, this.nextVersion(key, value.case === undefined), value);
  }

  setMembership(work: Work, membership: Membership): void {
    this.place.set(work, '', membership);
  }

  /** Enters a territory that has these facts, and adds to them what only this Broker defines. */
  enter(membership: Membership, facts: readonly Fact[], own: ReadonlyMap<string, Fact['value']>): Promise<void> {
    const { catalog } = this.broker;
    const standing = new Set(facts.filter(({ version }) => !version?.destroyed).map(({ key }) => key));
    const gone = new Map(facts.filter(({ key }) => !standing.has(key)).map(({ key, version }) => [key, version]));
    return this.change((work) => {
      this.facts.clear(work);
      this.setMembership(work, membership);
      const records = [...[...catalog.types()].map(({ record }) => record), ...catalog.groups()];
      const keys = records.filter(({ systemDefined }) => !systemDefined).map(keyOf);
      for (const key of keys) {
        if (!standing.has(key)) this.store(work, key, edited(gone.get(key), this.author, this.broker.clock.now()));
      }
      for (const [key, value] of own) this.write(work, key, value);
      return facts;
    });
  }

  leave(work: Work): void {
    this.place.set(work, '', undefined);
    this.facts.clear(work);
    work.onCommit(() => this.memberKeys.clear());
  }

  /** Takes in those facts that beat what is known, as one change. What depends on a loser goes, as if it were forced. */
  async receive(facts: readonly Fact[]): Promise<void> {
    if (!facts.some(({ key, version }) => version && beats(version, this.versionOf(key)))) return;
    await this.change(() => (this.place.latest('') ? facts : []));
  }

  stage(diff: Diff, work: Work): void {
    const taken = this.intakes.get(work);
    if (taken) this.heard.add(diff);
    if (!this.place.latest('')) return;
    for (const { before, after } of [...diff.types, ...diff.groups]) {
      const record = (after ?? before)!;
      const key = keyOf(record);
      if (record.systemDefined || taken?.has(key)) continue;
      // A group that only lost a type which was destroyed elsewhere must not beat a real edit of it.
      if (taken) this.store(work, key, mended(this.facts.latest(key)?.version ?? UNVERSIONED, this.author));
      else this.store(work, key, this.nextVersion(key, !after));
    }
  }

  /** A restored Broker is another author, since it does not know of its own edits after the backup. */
  private get author(): string {
    return `${this.broker.id}.${this.broker.incarnation}`;
  }

  private async change(prepare: (work: Work) => readonly Fact[]): Promise<void> {
    const work = new Work();
    const taken = new Set<string>();
    this.intakes.set(work, taken);
    const edit = (draft: Draft): void => {
      for (const fact of typesFirst(prepare(work), ({ key }) => key))
        if (this.take(draft, fact, work)) taken.add(fact.key);
    };
    await this.broker.catalog.change(edit, { work, force: true });
  }

  private take(draft: Draft, fact: Fact, work: Work): boolean {
    const { key, value } = fact;
    const version = checkedVersion(fact);
    const held = this.facts.latest(key)?.version ?? UNVERSIONED;
    if (!beats(version, held)) return false;
    const [kind, name] = splitKey(key);
    if (kind !== 'type' && kind !== 'group') {
      this.store(work, key, version, value);
      return true;
    }
    const { changed, adjusted } = adopt(draft, fact, held);
    this.store(work, key, adjusted ? mended(version, this.author, held) : version);
    if (changed && !held.destroyed && overrides(version, held)) {
      const what = `${kind === 'type' ? 'event type' : 'client group'} ${quote(name)}`;
      const outcome = version.destroyed ? 'It is destroyed everywhere' : 'The other edit holds everywhere. Check it';
      const text = `The ${what} was changed on two Brokers that had not heard from each other. ${outcome}.`;
      work.onCommit(() => this.broker.log.alert('DEFINITIONS_DIVERGED', text));
    }
    return true;
  }

  private nextVersion(key: string, destroyed: boolean): Version {
    return edited(this.facts.latest(key)?.version, this.author, this.broker.clock.now(), destroyed);
  }

  private store(work: Work, key: string, version: Version, value = DESTROYED): void {
    this.facts.set(work, key, create(FactSchema, { key, version, value }));
    work.onCommit(() => {
      if (key.startsWith('member/')) this.memberKeys.add(key);
      this.onChange(key);
    });
  }
}

/** A group can list only types that exist, so facts about types go ahead. */
export function typesFirst<Item>(items: Iterable<Item>, keyOf: (item: Item) => string): Item[] {
  const rank = (item: Item): number => Number(!keyOf(item).startsWith('type/'));
  return [...items].sort((a, b) => rank(a) - rank(b));
}

function keyOf({ $typeName, name }: { $typeName: string; name: string }): string {
  return `${$typeName === 'waybill.v1.EventType' ? 'type' : 'group'}/${name}`;
}

/** Refuses a fact that is not what its key says, or is about something that Brokers do not share. */
function checkedVersion({ key, version, value }: Fact): Version {
  const [kind, name] = splitKey(key);
  if (kind === 'type') checkTypeName(name);
  else if (key !== SECURITY) checkName(kind, name);
  if (value.case === 'member') checkName('Broker name', value.value.name);
  const shared = { type: !isSystemTypeName(name), group: name !== ADMIN_GROUP, member: true, security: name === '' }[
    kind
  ];
  const named = (value.case !== 'type' && value.case !== 'group') || value.value.name === name;
  if (version && shared === true && named && value.case === (version.destroyed ? undefined : kind)) return version;
  throw new WaybillError('INVALID_ARGUMENT', `A peer sent ${quote(key)}, which is malformed or is never shared.`);
}
