import { create, equals } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type MemberRecord, MemberRecordSchema } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import { MemberSchema, type Territory } from '../../../gen/ts/waybill/v1/territory_pb.js';
import { quote } from '../../base/errors.js';
import type { Broker } from '../../broker/broker.js';
import type { Work } from '../../queue/index.js';
import type { Caller } from '../../security/caller.js';
import { memberQueue } from '../forwarding/outbound-route.js';
import type { OutboundRoutes } from '../forwarding/outbound-routes.js';
import type { LinkHost } from '../link/dialling.js';
import { DESTROYED, type ReplicatedMetadata } from '../metadata/replicated-metadata.js';

export interface RosterParts {
  readonly broker: Broker;
  readonly host: LinkHost;
  readonly metadata: ReplicatedMetadata;
  readonly routes: OutboundRoutes;
}

/** Keeps an outbound route for each other member, and this Broker's own entry up to date. */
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
      features: [...broker.features.names],
    });
  }

  /** Brings the outbound routes in stream with the members. */
  reconcile(work: Work): void {
    const { broker, metadata, routes } = this.parts;
    const { membership } = metadata;
    if (!membership || this.leaving) return;
    if (metadata.isRemoved(membership.memberId)) return this.evicted(work);
    const names = new Set<string>();
    for (const { id, record } of metadata.members()) {
      const { name, addresses, joinTime } = record;
      this.addresses.set(name, addresses[0]);
      if (names.has(name)) {
        const text = `Two Brokers named ${quote(name)} joined apart. The later one is removed.`;
        work.onCommit(() => broker.log.alert('MEMBER_NAME_TAKEN', text));
        metadata.write(work, `member/${id}`, DESTROYED);
      } else if (id === membership.memberId) {
        const value = this.describeSelf(membership.territory!.addresses, joinTime);
        if (!equals(MemberRecordSchema, value, record)) metadata.write(work, `member/${id}`, { case: 'member', value });
      } else if (name !== broker.name && !routes.member(name)) {
        const { keepAlive, dialAddresses } = membership.expectedMembers.find((member) => member.name === name) ?? {};
        const value = create(MemberSchema, { name, keepAlive, dialAddresses });
        routes.put(work, memberQueue(name), { target: { case: 'member', value } });
        work.onCommit(() => this.report(membership.territory!, name, true));
      }
      names.add(name);
    }
    for (const route of routes.members()) {
      const [{ name }] = route.peers;
      if (names.has(name)) continue;
      routes.abandon(work, route);
      work.onCommit(() => this.report(membership.territory!, name, false));
    }
    const expectedMembers = membership.expectedMembers.filter(({ name }) => !names.has(name));
    if (expectedMembers.length < membership.expectedMembers.length)
      metadata.setMembership(work, { ...membership, expectedMembers });
  }

  /** Removes the abandoned queues that hold nothing. */
  removeEmptied(work: Work): void {
    const { routes } = this.parts;
    for (const route of routes.all()) {
      if (route.abandoned && route.length === 0 && !route.suspended) routes.remove(work, route);
    }
  }

  evicted(work: Work): void {
    const { broker, metadata } = this.parts;
    const territory = metadata.membership?.territory;
    if (!territory || this.leaving) return;
    this.dissolve(work);
    const text = `The Broker has been removed from ${quote(territory.name)}, and now stands alone.`;
    work.onCommit(() => broker.log.alert('EVICTED', text));
  }

  /** Forgets the territory. Types and groups stay, and so do events that were not sent. */
  dissolve(work: Work, caller?: Caller): void {
    const { broker, metadata, routes } = this.parts;
    const { territory } = metadata.requireMembership();
    for (const route of routes.all()) if (!route.abandoned) routes.abandon(work, route);
    metadata.leave(work);
    work.onCommit(() => this.report(territory!, broker.name, false, caller));
  }

  /** @param caller Unset if the Broker acted by itself, or on news from another. */
  report(territory: Territory, name: string, joined: boolean, caller?: Caller): void {
    const { broker, host } = this.parts;
    const local = name === broker.name;
    const text = `The Broker ${quote(name)} ${joined ? 'is now' : 'is no longer'} a member of ${quote(territory.name)}.`;
    broker.log.info(joined ? 'MEMBER_JOINED' : 'MEMBER_LEFT', text);
    const address = local ? host.address : this.addresses.get(name);
    broker.monitoring.territoryChanged(
      { territory: territory.name, broker: name, host: address, joined, local },
      caller,
    );
    if (!joined) this.addresses.delete(name);
  }
}
