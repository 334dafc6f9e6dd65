import { create } from '@bufbuild/protobuf';
import {
  InterestSchema,
  type Notice,
  ShareSchema,
  WildcardsSchema,
} from '../../../gen/ts/waybill/federation/v1/notice_pb.js';
import type { Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { EventType } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { type Diff, type Participant, subscriptionChanges } from '../../broker/catalog/catalog.js';
import { isEmpty, permissionChanges } from '../../broker/catalog/diff.js';
import { Schema } from '../../schema/schema.js';
import { isSystemTypeName, isWildcard, matchesType } from '../../schema/type-names.js';
import type { OutboundRoute } from '../forwarding/outbound-route.js';
import {
  compiled,
  type ForwardingRules,
  type ForwardingRulesParts,
  withoutHints,
} from '../forwarding/forwarding-rules.js';
import type { Negotiation } from '../link/negotiation.js';
import { FEATURES_NOTICE, type Peer, SITE } from '../link/peer.js';
import { splitKey } from './keys.js';

export interface NoticesParts extends ForwardingRulesParts {
  readonly rules: ForwardingRules;
  readonly negotiation: Negotiation;
}

/** What this Broker tells each peer of its own side, and what it owes to what they have told it. */
export class Notices implements Participant {
  constructor(private readonly parts: NoticesParts) {}

  *keysFor(route: OutboundRoute): Iterable<string> {
    const { catalog } = this.parts.broker;
    yield SITE;
    for (const type of route.shared.keys()) yield* [`share/${type}`, `interest/${type}`, `readers/${type}`];
    if (route.gateway) return;
    for (const type of this.sharedTypes()) yield `readers/${type}`;
    for (const { record } of catalog.types()) yield `interest/${record.name}`;
    for (const { name } of catalog.groups()) yield* [`use/${name}`, `wildcards/${name}`];
  }

  valueFor(route: OutboundRoute, peer: Peer, key: string): Notice['value'] | undefined {
    const [kind, name] = splitKey(key);
    if (kind === 'site') return { case: 'site', value: this.parts.topology.siteFor(peer) };
    if (kind === 'readers') return this.parts.negotiation.readersFor(route, peer, name);
    if (kind === 'use') return !peer.foreign && this.isInUse(name) ? { case: 'use', value: true } : undefined;
    if (kind === 'wildcards') {
      const subscriptions = peer.foreign ? [] : this.wildcardsOf(name);
      return subscriptions.length > 0
        ? { case: 'wildcards', value: create(WildcardsSchema, { subscriptions }) }
        : undefined;
    }
    if (kind === 'interest') {
      const filters = this.filtersFor(route, name);
      return filters.length > 0 ? { case: 'interest', value: create(InterestSchema, { filters }) } : undefined;
    }
    const shared = route.shared.get(name);
    const definition = this.parts.metadata.fact(`type/${name}`);
    if (!shared || !definition?.value.case) return undefined;
    const { acceptPublish, acceptSubscribe } = shared;
    return { case: 'share', value: create(ShareSchema, { acceptPublish, acceptSubscribe, definition }) };
  }

  /** Has every peer told what is now so under a key, if that is news to it. */
  announce(key: string): void {
    for (const { link } of this.parts.routes.peers()) link.stream?.sync!.addNotice(key);
  }

  /** Who wants a type elsewhere, or how it is shared, may have changed. */
  reconsider(type: string): void {
    this.announce(`interest/${type}`);
    this.announce(`share/${type}`);
    this.announce(`readers/${type}`);
  }

  /** Passes on what a peer's notices under some keys mean for who reads the shared types. */
  announceReaders(keys: readonly string[]): void {
    if (keys.includes(FEATURES_NOTICE)) for (const type of this.sharedTypes()) this.announce(`readers/${type}`);
    for (const key of keys) if (key.startsWith('readers/')) this.announce(key);
  }

  /** The types whose routes depend on a peer's notices under some keys. */
  typesAffectedBy(keys: Iterable<string>): string[] {
    return [...keys].flatMap((key) => {
      const [kind, name] = splitKey(key);
      if (kind === 'wildcards') return this.parts.broker.catalog.group(name)?.canSubscribe ?? [];
      return kind === 'interest' || kind === 'share' ? name : [];
    });
  }

  /** Other Brokers take a change as if it were forced, so what it would cost them is refused here unless it is. */
  check({ types, groups, force }: Diff): void {
    const { routes } = this.parts;
    if (force) return;
    for (const { before, after } of groups) {
      const user = !after && routes.peers().find((peer) => !peer.foreign && peer.uses(before!.name));
      if (user)
        throw dependents(
          `The client group ${quote(before!.name)} has clients on the ${user.title}, which would be destroyed with their queues.`,
        );
    }
    for (const { before, after } of types) {
      if (before && after && before.revision !== after.revision) this.checkFilters(before, after);
      const gateway = !after && routes.gateways().find(({ shared }) => shared.has(before!.name))?.gateway;
      if (gateway)
        throw dependents(`The event type ${quote(before!.name)} is shared with ${quote(gateway.remoteTerritory)}.`);
    }
  }

  applied({ groups, clients }: Diff): void {
    if (!this.parts.metadata.membership) return;
    const types = new Set(groups.flatMap(permissionChanges));
    for (const edit of clients) {
      const { group, temporary } = (edit.after ?? edit.before)!;
      if (!temporary && !(edit.before && edit.after)) this.announce(`use/${group}`);
      const { added, removed } = subscriptionChanges(edit);
      for (const { type: pattern } of [...added, ...removed]) {
        if (isWildcard(pattern)) this.announce(`wildcards/${group}`);
        const candidates = isWildcard(pattern) ? this.parts.broker.catalog.group(group)?.canSubscribe : [pattern];
        for (const type of candidates ?? []) if (matchesType(pattern, type)) types.add(type);
      }
    }
    for (const type of types) this.announce(`interest/${type}`);
  }

  /** Whether a change's caller must wait until the peers have heard of it. */
  matters(diff: Diff): boolean {
    const { metadata } = this.parts;
    if (!metadata.membership || diff.replicated) return false;
    // A call that changes nothing may be the retry of one whose news is still on its way.
    return (
      (isEmpty(diff) && diff.caller !== undefined) ||
      diff.types.length + diff.groups.length > 0 ||
      diff.clients.some(
        ({ before, after }) => (after ?? before)!.temporary === false || (after && after.subscriptions.length > 0),
      )
    );
  }

  private sharedTypes(): string[] {
    return this.parts.routes.gateways().flatMap(({ shared }) => [...shared.keys()]);
  }

  /** What to ask of the peers of an outbound route: what this Broker's clients want, and what it would pass on. */
  private filtersFor(route: OutboundRoute, type: string): string[] {
    const { broker, routes, rules } = this.parts;
    if (isSystemTypeName(type) || !broker.catalog.type(type)) return [];
    if (route.gateway && !route.shared.get(type)?.acceptPublish) return [];
    const filters = new Set<string>();
    for (const { subscription } of broker.catalog.subscriptionsTo(type)) {
      // A member is told of a wildcard as such.
      const counts = route.gateway || !isWildcard(subscription.type);
      if (counts && this.reachesOut(subscription)) filters.add(withoutHints(subscription.filter));
      if (filters.size > LIMITS.remoteFilters) return [''];
    }
    for (const onward of route.gateway ? routes.all() : routes.gateways()) {
      if (onward === route) continue;
      for (const text of rules.wantedThrough(onward, type))
        filters.add(text || (onward.shared.get(type)?.filter ?? ''));
    }
    return filters.size > LIMITS.remoteFilters ? [''] : [...filters].sort();
  }

  private wildcardsOf(group: string): { type: string; filter: string }[] {
    const found = new Map<string, { type: string; filter: string }>();
    for (const { subscriptions } of this.parts.broker.catalog.membersOf(group).values()) {
      for (const subscription of subscriptions.filter((each) => isWildcard(each.type) && this.reachesOut(each))) {
        const wildcard = { type: subscription.type, filter: withoutHints(subscription.filter) };
        if (found.set(`${wildcard.type} ${wildcard.filter}`, wildcard).size > LIMITS.remoteFilters)
          return [{ type: '*', filter: '' }];
      }
    }
    return [...found.values()];
  }

  private reachesOut(subscription: Subscription): boolean {
    const { localOnly, deadLetterOnly } = this.parts.broker.catalog.filterOf(subscription, subscription.type).hints;
    return !localOnly && !deadLetterOnly;
  }

  private isInUse(group: string): boolean {
    for (const { temporary } of this.parts.broker.catalog.membersOf(group).values()) if (!temporary) return true;
    return false;
  }

  private checkFilters(before: EventType, after: EventType): void {
    const { name } = after;
    for (const route of this.parts.routes.all()) {
      const texts = [
        route.shared.get(name)?.filter ?? '',
        ...route.peers.flatMap((peer) => peer.interest(name)?.filters ?? []),
      ];
      const broken = texts.find((text) => !compiled(text, Schema.of(after)) && compiled(text, Schema.of(before)));
      if (broken === undefined) continue;
      const message = `The filter ${quote(broken)}, in use for the ${route.peers[0].title}, would no longer fit ${quote(name)}.`;
      throw new WaybillError('INCOMPATIBLE_CHANGE', `${message} ${FORCE}`, { type: name });
    }
  }
}

const FORCE = 'Force the change (--force) to go ahead.';

function dependents(fault: string): WaybillError {
  return new WaybillError('HAS_DEPENDENTS', `${fault} ${FORCE}`);
}
