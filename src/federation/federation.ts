import { timestampMs } from '@bufbuild/protobuf/wkt';
import { PositionSchema } from '../../gen/ts/waybill/federation/v1/records_pb.js';
import { LinkState } from '../../gen/ts/waybill/v1/link_pb.js';
import { CancellableWait } from '../base/cancellable-wait.js';
import { Chore } from '../base/chore.js';
import { every } from '../base/clock.js';
import { hasReason, messageOf, quote, WaybillError } from '../base/errors.js';
import { KEPT_NUMBERS } from '../base/features.js';
import { LIMITS } from '../base/limits.js';
import { Signal } from '../base/signal.js';
import type { Broker, FederationPart } from '../broker/broker.js';
import type { Diff } from '../broker/catalog/diff.js';
import { Destination, type Origin } from '../broker/clients/destination.js';
import type { LinkNames } from '../broker/monitoring/tracer.js';
import type { Arrival } from '../broker/publish/arrival.js';
import type { RoutingEntry, Way } from '../broker/publish/router.js';
import { StoredTable, withLatest, type Work } from '../queue/index.js';
import { ForwardingRules } from './forwarding/forwarding-rules.js';
import type { OutboundRoute } from './forwarding/outbound-route.js';
import { OutboundRoutes } from './forwarding/outbound-routes.js';
import type { LinkHost } from './link/dialling.js';
import type { LinkParts } from './link/link.js';
import { securityOf } from './link/link-access.js';
import { Negotiation } from './link/negotiation.js';
import { Peer, SITE } from './link/peer.js';
import { Roster } from './membership/roster.js';
import { Topology } from './membership/topology.js';
import { splitKey } from './metadata/keys.js';
import { Notices } from './metadata/notices.js';
import { ReplicatedMetadata } from './metadata/replicated-metadata.js';
import { Sharing } from './metadata/sharing.js';

/** How often to catch up with what gives no notice: a new description, a changed ACL, a commit that failed. */
const RECONCILE_MS = 5000;

/** A Broker as a server hosts it. */
export type FederatedBroker = Broker<Federation>;

/** A link to another Broker, as metrics show it. */
export interface LinkHealth {
  /** The name of its forwarding queue. */
  readonly queue: string;
  readonly peer: string;
  readonly up: boolean;
}

/**
 * One Broker's part in a territory or cluster and its gateways: the parts, wired together. What is stored says what
 * should be, and `reconcile` makes it so. That is the same after a call, after news from a peer and after a crash.
 */
export class Federation implements FederationPart {
  readonly metadata: ReplicatedMetadata;
  readonly routes: OutboundRoutes;
  readonly roster = new Roster(this);
  readonly sharing = new Sharing(this);
  readonly topology = new Topology(this);
  readonly rules = new ForwardingRules(this);
  readonly notices = new Notices(this);
  readonly negotiation = new Negotiation(this);
  readonly positions = new StoredTable(PositionSchema, 'linkPosition');
  /** Notified of changes to the state of links and the length of forwarding queues. */
  private readonly changed = new Signal();
  /** The last failure that was logged of each peer's link, of each gateway's types, and of reconciling. */
  private readonly logged = new WeakMap<object, string>();
  private readonly reconciling = new Chore(() => this.reconcileOnce());
  private closed = false;
  private stops: (() => void)[] = [];

  constructor(
    readonly broker: Broker,
    readonly host: LinkHost,
  ) {
    this.metadata = new ReplicatedMetadata(broker, (key) => this.factChanged(key));
    this.routes = new OutboundRoutes({
      broker,
      metadata: this.metadata,
      topology: this.topology,
      linkParts: (route, peer) => this.linkParts(route, peer),
      onChange: (route, sharedBefore) => this.routeChanged(route, sharedBefore),
      onProgress: () => this.changed.notify(),
    });
  }

  async load(): Promise<void> {
    await this.metadata.load();
    await this.routes.load();
    await this.positions.read(this.broker.store);
  }

  async start(): Promise<void> {
    await this.reconcileQuietly();
    this.stops = [
      every(this.broker.clock, RECONCILE_MS, () => void this.reconcileQuietly()),
      this.host.onSecurityChange(() => this.reviewConnections()),
    ];
  }

  routesOf(typeName: string): Iterable<RoutingEntry> {
    return this.rules.routesOf(typeName);
  }

  wayTo(arrival: Arrival): Way | undefined {
    return this.rules.wayTo(arrival);
  }

  localId(address: string): string {
    return this.rules.localId(address);
  }

  peerOf(link: Destination | Origin): ReturnType<LinkNames['peerOf']> {
    const route = link instanceof Destination ? this.routes.named(link.name) : undefined;
    const peer = link instanceof Peer ? link : (route?.activePeer ?? route?.peers[0]);
    return peer && { broker: peer.name, host: peer.link.address };
  }

  links(): LinkHealth[] {
    return this.routes
      .all()
      .flatMap(({ name, peers }) =>
        peers.map((peer) => ({ queue: name, peer: peer.name, up: peer.link.stream !== undefined })),
      );
  }

  renumberingPeer(typeName: string): string | undefined {
    return this.negotiation.readerLacking(KEPT_NUMBERS, typeName)?.title;
  }

  check(diff: Diff): void {
    this.negotiation.check(diff);
    this.notices.check(diff);
  }

  stage(diff: Diff, work: Work): void {
    this.metadata.stage(diff, work);
  }

  applied(diff: Diff): void {
    this.notices.applied(diff);
  }

  spread(diff: Diff): Promise<void> | undefined {
    return this.notices.matters(diff) ? this.tell() : undefined;
  }

  checkDelete(): void {
    const { membership } = this.metadata;
    if (!membership || this.routes.members().length === 0) return;
    const message = `The Broker ${quote(this.broker.name)} is a member of ${quote(membership.territory!.name)}. Leave that first.`;
    throw new WaybillError('ALREADY_FEDERATED', message);
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const stop of this.stops) stop();
    await this.reconciling.idle();
    // Routes whose creation is in flight are closed too.
    withLatest(() => this.routes.all()).forEach((route) => route.close());
    this.routes.close();
    this.changed.notify();
  }

  /** Decides a change to the outbound routes and facts, and reconciles. */
  async change<Result>(decide: (work: Work) => Result): Promise<Result> {
    if (this.closed) throw new WaybillError('SERVER_STOPPING', 'The Broker is stopping.');
    const result = await this.broker.engine.transact(decide);
    await this.reconcileQuietly();
    return result;
  }

  reconcile(): Promise<void> {
    return this.reconciling.run();
  }

  /** For a change that is stored, and so must not be reported as failed. What fails here is logged, and tried again. */
  async reconcileQuietly(): Promise<void> {
    try {
      await this.reconcile();
      this.logged.delete(this);
    } catch (error) {
      if (!this.closed)
        this.warnOnce(this, 'FEDERATION_FAILED', `Links and shared types are not up to date: ${messageOf(error)}`);
    }
  }

  /** Resolves with whether a condition on links or forwarding queues came to hold in time. */
  until(holds: () => boolean, atMostMs: number): Promise<boolean> {
    return new CancellableWait(this.broker.clock, [], this.changed).until(holds, atMostMs);
  }

  /** Resolves once the peers that can be reached have been told all, or the time for that is up. */
  async tell(peers: readonly Peer[] = this.routes.peers()): Promise<void> {
    const tests = peers.map(({ link }) => link.told());
    await this.until(() => tests.every((told) => told()), LIMITS.spreadMs);
  }

  /** Waits until this Broker and each of some peers have heard each other out, unless either cannot be reached. */
  async meet(peers: readonly Peer[]): Promise<void> {
    await this.tell(peers);
    if (!this.host.serving) return;
    const heard = (peer: Peer): boolean => peer.link.state === LinkState.DOWN || peer.inbound?.caughtUp === true;
    await this.until(() => peers.every(heard), LIMITS.spreadMs);
    await this.tell();
  }

  heard(peer: Peer, keys: readonly string[]): void {
    for (const type of this.notices.typesAffectedBy(keys)) this.notices.reconsider(type);
    this.notices.announceReaders(keys);
    if (keys.includes(SITE) && this.metadata.membership) {
      this.notices.announce(SITE);
      const text = `Gateways form a loop through the ${peer.title}, so events can arrive twice. Destroy one.`;
      if (this.topology.loopsBack(peer)) this.broker.log.alert('GATEWAY_LOOP', text);
    }
    this.changed.notify();
  }

  /** Ends the connections from peers that would not be let in now, and renews those to peers on outdated terms. */
  private reviewConnections(): void {
    for (const { inbound, link } of this.routes.peers()) {
      inbound?.review();
      link.review();
    }
  }

  private async reconcileOnce(): Promise<void> {
    const { broker, metadata, routes, roster } = this;
    if (this.closed || (!metadata.membership && routes.all().length === 0)) return;
    try {
      await broker.engine.transact((work) => {
        roster.reconcile(work);
        roster.removeEmptied(work);
      });
      for (const route of routes.gateways()) await this.review(route);
    } finally {
      if (!this.closed) this.aimLinks();
    }
  }

  /** A definition from beyond one gateway that cannot be taken must not hold up anything else. */
  private async review(route: OutboundRoute): Promise<void> {
    if (!route.gateway) return;
    const { remoteTerritory } = route.gateway;
    try {
      await this.sharing.review(route);
      this.rules.reviewGates(route);
      this.logged.delete(route);
    } catch (error) {
      const text = `A change from ${quote(remoteTerritory)} to a shared type cannot be made: ${messageOf(error)}`;
      this.warnOnce(route, 'SHARED_TYPE_FAILED', text);
    }
  }

  private aimLinks(): void {
    const advertised = new Map(this.metadata.members().map(({ record }) => [record.name, record.addresses]));
    for (const route of this.routes.all()) {
      const { target } = route.record;
      route.peers.forEach(({ name, link }, index) => {
        const own = target.case === 'gateway' ? target.value.peers[index].addresses : target.value!.dialAddresses;
        const addresses = own.length > 0 ? own : advertised.get(name);
        if (addresses) link.aim({ addresses, security: securityOf(this, route), keepAlive: target.value!.keepAlive });
      });
      route.forwarder.steer();
    }
    this.reviewConnections();
    this.notices.announce(SITE);
  }

  private factChanged(key: string): void {
    const [kind, name] = splitKey(key);
    for (const { link } of this.routes.peers()) link.stream?.sync!.addFact(key);
    if (kind !== 'type' || !this.routes.gateways().some(({ shared }) => shared.has(name))) return;
    this.notices.announce(`share/${name}`);
    void this.reconcileQuietly();
  }

  private routeChanged(route: OutboundRoute, sharedBefore: Iterable<string>): void {
    if (route.name.startsWith('#member/')) {
      for (const { shared } of this.routes.gateways()) for (const type of shared.keys()) this.notices.reconsider(type);
    }
    for (const type of new Set([...sharedBefore, ...route.shared.keys()])) this.notices.reconsider(type);
    this.notices.announce(SITE);
    route.forwarder.steer();
    this.changed.notify();
  }

  private linkParts(route: OutboundRoute, peer: Peer): LinkParts {
    const { broker, host, metadata, negotiation, notices } = this;
    return {
      host,
      clock: broker.clock,
      metadata: peer.foreign ? undefined : metadata,
      noticeKeys: () => notices.keysFor(route),
      notice: (key) => notices.valueFor(route, peer, key),
      hello: () => {
        const { territoryId, memberId, territory } = metadata.requireMembership();
        const outline = { name: territory!.name, kind: territory!.kind };
        return {
          broker: peer.name,
          territory: peer.territory,
          sender: broker.name,
          membership: peer.foreign ? { territory: outline } : { territory: outline, territoryId, memberId },
          stream: `${broker.id}.${broker.incarnation}.${route.record.id}`,
          territories: peer.foreign ? this.topology.sideOf(peer.territory) : [],
          features: [...broker.features.names],
        };
      },
      // If the commit fails, the peer says it again on its next connection.
      onFeatures: (names) => void negotiation.remember(route, peer, names).catch(() => {}),
      checkFact: (fact, features) => negotiation.checkFacts([fact], { title: peer.title, features }),
      onState: (error) => this.linkChanged(route, peer, error),
      onNoted: () => {
        // Not at the welcome: a peer that refuses the first news would fill the log with every attempt.
        if (this.logged.delete(peer)) broker.log.info('LINK_UP', `The link to the ${peer.title} is up.`);
        this.changed.notify();
      },
    };
  }

  private linkChanged(route: OutboundRoute, peer: Peer, error: WaybillError | undefined): void {
    const { clock } = this.broker;
    const counts = route.destination.tally.edit();
    if (!error) {
      counts.lastConnectMs = clock.now();
    } else {
      if (!this.logged.has(peer) && peer.link.connectMs > 0) counts.lastDisconnectMs = clock.now();
      // A member is dialled as soon as it is admitted, which is a moment before it knows that itself.
      const isNew = !peer.foreign && clock.now() - timestampMs(route.record.createTime!) < LIMITS.spreadMs;
      const text = `The link to the ${peer.title} is down, and is tried again: ${error.message}`;
      if (!isNew || !hasReason(error, 'NOT_FEDERATED', 'MEMBER_NOT_FOUND')) this.warnOnce(peer, 'LINK_DOWN', text);
      this.learnFrom(peer, error).catch(() => {}); // The next attempt brings the same refusal.
    }
    route.forwarder.steer();
    this.changed.notify();
  }

  /** A refusal may say that this Broker was evicted while it was away, or that the far end of a gateway is gone. */
  private async learnFrom(peer: Peer, error: WaybillError): Promise<void> {
    const isEviction = (): boolean =>
      !peer.foreign && error.metadata.removed === (this.metadata.membership?.memberId ?? null);
    if (isEviction()) {
      return this.change((work) => void (isEviction() && this.roster.evicted(work)));
    }
    if (!peer.foreign || !peer.site || !hasReason(error, 'GATEWAY_NOT_FOUND', 'NOT_FEDERATED', 'BROKER_NOT_FOUND'))
      return;
    await this.change((work) => {
      if (!peer.inbound && peer.site) peer.notices.set(work, SITE, undefined);
      this.topology.invalidate(work);
    });
  }

  private warnOnce(subject: object, code: string, text: string): void {
    if (this.logged.get(subject) !== text) this.broker.log.warning(code, text);
    this.logged.set(subject, text);
  }
}
