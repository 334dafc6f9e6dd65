import type { Fact } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import type { Notice } from '../../../gen/ts/waybill/federation/v1/notice_pb.js';
import { type EventType, EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import type { SharedType } from '../../../gen/ts/waybill/v1/gateway_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Broker } from '../../broker/broker.js';
import { liveMsOf } from '../../broker/publish/event-facts.js';
import type { Work } from '../../queue/index.js';
import type { OutboundRoute } from '../forwarding/outbound-route.js';
import type { OutboundRoutes } from '../forwarding/outbound-routes.js';
import type { Peer } from '../link/peer.js';
import type { ReplicatedMetadata } from './replicated-metadata.js';
import { layoutDifference } from './layout-difference.js';
import { alike } from './merge.js';
import { beats, related } from './version.js';

export interface SharingParts {
  readonly broker: Broker;
  readonly metadata: ReplicatedMetadata;
  readonly routes: OutboundRoutes;
}

/**
 * The shared types of gateways. Two definitions that were never alike leave each other alone. Once they have been, the
 * type is *agreed*: the two are one fact, and the later edit crosses as it would between members.
 */
export class Sharing {
  constructor(private readonly parts: SharingParts) {}

  /** How a gateway shares a type, if its events are to be queued for the far end. */
  outbound(route: OutboundRoute, type: string): SharedType | undefined {
    const shared = route.shared.get(type);
    if (!shared?.acceptSubscribe || !route.agreed.has(type)) return undefined;
    return route.peers.some((peer) => peer.share(type)?.acceptPublish) ? shared : undefined;
  }

  /** Throws unless a gateway takes events of a type from a peer now. The error can be retried if they are to wait. */
  checkInbound(route: OutboundRoute, peer: Peer, type: EventType): void {
    const { name, revision } = type;
    const theirs = definitionAt(peer, name);
    const agreed = route.agreed.has(name);
    if (!route.shared.get(name)?.acceptPublish) {
      const message = `The gateway of ${quote(this.parts.broker.name)} does not let ${quote(name)} in.`;
      throw new WaybillError('TYPE_NOT_PERMITTED', message);
    }
    if (!agreed && !theirs)
      throw new WaybillError('TYPE_NOT_PERMITTED', `The gateway of ${quote(peer.name)} does not share ${quote(name)}.`);
    // The sender may have seen the two alike before this end has, so its events wait for that too.
    if (agreed && (!theirs || theirs.revision === revision)) return;
    const difference = theirs && theirs.revision !== revision ? `: ${this.differenceFrom(peer, type)}` : '';
    const message = `The two ends of the gateway define ${quote(name)} differently${difference}.`;
    throw new WaybillError('PUBLISHING_PAUSED', message);
  }

  /** Why the two ends do not have a type in common. Empty if they do. */
  mismatch(route: OutboundRoute, name: string): string {
    const own = this.parts.broker.catalog.type(name)?.record;
    const theirs = route.peers.flatMap((peer) => definitionAt(peer, name) ?? []);
    if (!own) return 'The event type has been destroyed here.';
    if (theirs.length === 0) return 'The far end does not share it.';
    if (theirs.some((type) => (route.agreed.has(name) ? type.revision === own.revision : agree(type, own)))) return '';
    if (theirs.some(({ revision }) => revision === own.revision))
      return 'The two ends give it another storage type or time to live.';
    const peer = route.peers.find((each) => definitionAt(each, name))!;
    return `The two ends define its fields differently: ${this.differenceFrom(peer, own)}.`;
  }

  /**
   * Adds to the commit of a peer's new notices. A definition that the far end has made again after destroying it, or
   * that has no past in common with either end's, is no change to an agreed type, and must first be alike.
   */
  stageNotices(work: Work, route: OutboundRoute, peer: Peer, notices: ReadonlyMap<string, Notice | undefined>): void {
    const { broker, metadata, routes } = this.parts;
    const agreedTypes = route.record.agreedTypes.filter((name) => {
      const news = notices.get(`share/${name}`)?.value;
      const { version, value } = (news?.case === 'share' && news.value.definition) || {};
      const own = broker.catalog.type(name)?.record;
      if (!version || value?.case !== 'type' || !own || agree(value.value, own)) return true;
      const before = peer.share(name)?.definition?.version;
      if (before && version.generation > before.generation) return false;
      return [before, metadata.versionOf(`type/${name}`)].some((other) => other && related(version, other));
    });
    if (agreedTypes.length < route.agreed.size) routes.put(work, route.name, { agreedTypes });
  }

  /** Brings a gateway in stream with what its peers have said: which types are agreed, their changes, and its suspension. */
  async review(route: OutboundRoute): Promise<void> {
    const { broker, metadata, routes } = this.parts;
    await broker.engine.transact((work) => {
      if (routes.named(route.name) !== route || !route.gateway) return;
      const agreedTypes = [...route.shared.keys()].filter((name) => {
        const own = broker.catalog.type(name)?.record;
        const theirs = route.peers.flatMap((peer) => definitionAt(peer, name) ?? []);
        return own && theirs.some((type) => route.agreed.has(name) || agree(type, own));
      });
      if (agreedTypes.join() !== route.record.agreedTypes.join()) routes.put(work, route.name, { agreedTypes });
    });
    if (!route.gateway) return;
    const refused = new Map<string, string>();
    const changes = route.record.agreedTypes.flatMap((name) =>
      route.peers.flatMap((peer) => {
        const [fact, theirs, own] = [
          this.newerAt(peer, name),
          definitionAt(peer, name),
          broker.catalog.type(name)?.record,
        ];
        if (!fact || !theirs || !own || !route.shared.has(name)) return [];
        const refuses = route.gateway!.refuseUpdates || route.shared.get(name)!.refuseUpdates;
        if (refuses && theirs.revision !== own.revision) refused.set(name, this.differenceFrom(peer, own));
        return refuses && !alike(EventTypeSchema, theirs, own) ? [] : [fact];
      }),
    );
    this.suspend(route, refused);
    await metadata.receive(changes);
  }

  /** A peer's definition as a fact of this territory, if it beats the one here. Generations are each territory's own. */
  private newerAt(peer: Peer, name: string): Fact | undefined {
    const key = `type/${name}`;
    const fact = peer.share(name)?.definition;
    const held = this.parts.metadata.versionOf(key);
    if (!fact?.version || !held) return undefined;
    const version = { ...fact.version, generation: held.generation, destroyed: false };
    return beats(version, held) ? { ...fact, key, version } : undefined;
  }

  private differenceFrom(peer: Peer, own: EventType): string {
    const theirs = { broker: peer.name, type: definitionAt(peer, own.name)! };
    return layoutDifference({ broker: this.parts.broker.name, type: own }, theirs);
  }

  /** @param refused By the name of each type whose change is refused, how the two ends differ. */
  private suspend(route: OutboundRoute, refused: ReadonlyMap<string, string>): void {
    const types = [...refused].map(([name, difference]) => `${quote(name)} (${difference})`);
    const { log } = this.parts.broker;
    const gateway = `The gateway of ${quote(this.parts.broker.name)} to ${quote(route.gateway!.remoteTerritory)}`;
    const named = `${types.slice(0, 5).join(', ')}${types.length > 5 ? ' and more' : ''}`;
    const cure = 'Make the definitions agree, or lift the refusal.';
    const suspension =
      types.length > 0 ? `${gateway} refuses a change to ${named}, and takes no events meanwhile. ${cure}` : '';
    if (suspension === route.suspension) return;
    route.suspension = suspension;
    if (suspension) log.alert('GATEWAY_SUSPENDED', suspension);
    else log.info('GATEWAY_RESTORED', `${gateway} takes events again.`);
  }
}

function definitionAt(peer: Peer, name: string): EventType | undefined {
  const value = peer.share(name)?.definition?.value;
  return value?.case === 'type' && value.value.name === name ? value.value : undefined;
}

/** Sharing a type must not change how either side keeps its events, so these have to match at first. */
function agree(a: EventType, b: EventType): boolean {
  return a.revision === b.revision && a.storageType === b.storageType && liveMsOf(a) === liveMsOf(b);
}
