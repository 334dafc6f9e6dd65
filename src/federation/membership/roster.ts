import { create, equals } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type MemberRecord, MemberRecordSchema } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import { MemberSchema, type Territory } from '../../../gen/ts/waybill/v1/territory_pb.js';
import { quote } from '../../base/errors.js';
import type { Broker } from '../../broker/broker.js';
import type { Work } from '../../queue/index.js';
import { memberQueue } from '../forwarding/outlet.js';
import type { Outlets } from '../forwarding/outlets.js';
import type { LinkHost } from '../link/dialling.js';
import { DESTROYED, type Ledger } from '../metadata/ledger.js';

export interface RosterParts {
  readonly broker: Broker;
  readonly host: LinkHost;
  readonly ledger: Ledger;
  readonly outlets: Outlets;
}

/** Keeps an outlet for each other member, and this Broker's own entry up to date. */
export class Roster {
  /** While it is set, the Broker's own removal is its own doing, and it still has to tell the others. */
  leaving = false;
  /** Where each member was last known to be, for when it has gone. */
  private readonly addresses = new Map<string, string>();

  constructor(private readonly parts: RosterParts) {}

  /** What this Broker says of itself. */
  describeSelf(addresses: string[], joinTime = timestampFromMs(this.parts.broker.clock.now())): MemberRecord {
    const { broker, host } = this.parts;
    return create(MemberRecordSchema, {
      name: broker.name,
      brokerId: broker.id,
      addresses: addresses.length > 0 ? addresses : [host.address],
      description: broker.settings.current.description,
      joinTime,
    });
  }

  /** Brings the outlets in line with the members. */
  reconcile(work: Work): void {
    const { broker, ledger, outlets } = this.parts;
    const { membership } = ledger;
    if (!membership || this.leaving) return;
    if (ledger.isRemoved(membership.memberId)) return this.evicted(work);
    const names = new Set<string>();
    for (const { id, record } of ledger.members()) {
      const { name, addresses, joinTime } = record;
      this.addresses.set(name, addresses[0]);
      if (names.has(name)) {
        const text = `Two Brokers named ${quote(name)} joined apart. The later one is removed.`;
        work.onCommit(() => broker.log.alert('MEMBER_NAME_TAKEN', text));
        ledger.write(work, `member/${id}`, DESTROYED);
      } else if (id === membership.memberId) {
        const value = this.describeSelf(membership.territory!.addresses, joinTime);
        if (!equals(MemberRecordSchema, value, record)) ledger.write(work, `member/${id}`, { case: 'member', value });
      } else if (name !== broker.name && !outlets.member(name)) {
        const { keepAlive, dialAddresses } = membership.expectedMembers.find((member) => member.name === name) ?? {};
        const value = create(MemberSchema, { name, keepAlive, dialAddresses });
        outlets.put(work, memberQueue(name), { target: { case: 'member', value } });
        work.onCommit(() => this.report(membership.territory!, name, true));
      }
      names.add(name);
    }
    for (const outlet of outlets.members()) {
      const [{ name }] = outlet.peers;
      if (names.has(name)) continue;
      outlets.abandon(work, outlet);
      work.onCommit(() => this.report(membership.territory!, name, false));
    }
    const expectedMembers = membership.expectedMembers.filter(({ name }) => !names.has(name));
    if (expectedMembers.length < membership.expectedMembers.length)
      ledger.setMembership(work, { ...membership, expectedMembers });
  }

  /** Removes the abandoned queues that hold nothing. */
  removeEmptied(work: Work): void {
    const { outlets } = this.parts;
    for (const outlet of outlets.all()) {
      if (outlet.abandoned && outlet.length === 0 && !outlet.suspended) outlets.remove(work, outlet);
    }
  }

  evicted(work: Work): void {
    const { broker, ledger } = this.parts;
    const territory = ledger.membership?.territory;
    if (!territory || this.leaving) return;
    this.dissolve(work);
    const text = `The Broker has been removed from ${quote(territory.name)}, and now stands alone.`;
    work.onCommit(() => broker.log.alert('EVICTED', text));
  }

  /** Forgets the territory. Types and groups stay, and so do events that were not sent. */
  dissolve(work: Work): void {
    const { broker, ledger, outlets } = this.parts;
    const { territory } = ledger.requireMembership();
    for (const outlet of outlets.all()) if (!outlet.abandoned) outlets.abandon(work, outlet);
    ledger.leave(work);
    work.onCommit(() => this.report(territory!, broker.name, false));
  }

  report(territory: Territory, name: string, joined: boolean): void {
    const { broker, host } = this.parts;
    const local = name === broker.name;
    const text = `The Broker ${quote(name)} ${joined ? 'is now' : 'is no longer'} a member of ${quote(territory.name)}.`;
    broker.log.info(joined ? 'MEMBER_JOINED' : 'MEMBER_LEFT', text);
    const address = local ? host.address : this.addresses.get(name);
    broker.monitoring.territoryChanged({ territory: territory.name, broker: name, host: address, joined, local });
    if (!joined) this.addresses.delete(name);
  }
}
