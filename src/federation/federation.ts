import { timestampMs } from '@bufbuild/protobuf/wkt';
import { PositionSchema } from '../../gen/ts/waybill/federation/v1/records_pb.js';
import { LinkState } from '../../gen/ts/waybill/v1/link_pb.js';
import type { Broker } from '../broker/broker.js';
import { every } from '../base/clock.js';
import { hasReason, messageOf, quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { Work } from '../queue/work.js';
import { Turns } from '../base/turns.js';
import { securityOf } from './link/admission.js';
import { Conditions } from './link/conditions.js';
import type { LinkHost } from './link/dialling.js';
import { Ledger } from './metadata/ledger.js';
import type { LinkParts } from './link/link.js';
import { Notices } from './metadata/notices.js';
import type { Outlet } from './forwarding/outlet.js';
import { Outlets } from './forwarding/outlets.js';
import { type Peer, SITE } from './link/peer.js';
import { Roster } from './membership/roster.js';
import { Routes } from './forwarding/routes.js';
import { Sharing } from './metadata/sharing.js';
import { splitKey, Table } from './metadata/table.js';
import { Topology } from './membership/topology.js';

/** How often to catch up with what gives no notice: a new description, a changed ACL, a commit that failed. */
const SETTLE_MS = 5000;

const attached = new WeakMap<Broker, Federation>();

export function federationOf(broker: Broker): Federation {
  const federation = attached.get(broker);
  if (federation) return federation;
  throw new WaybillError('SERVER_STOPPING', `The Broker ${quote(broker.name)} is stopping.`);
}

/**
 * One Broker's part in a territory or cluster and its gateways: the parts, wired together. What is stored says what
 * should be, and `settle` makes it so. That is the same after a call, after news from a peer and after a crash.
 */
export class Federation {
  readonly ledger: Ledger;
  readonly outlets: Outlets;
  readonly roster = new Roster(this);
  readonly sharing = new Sharing(this);
  readonly topology = new Topology(this);
  readonly routes = new Routes(this);
  readonly notices = new Notices(this);
  readonly positions = new Table(PositionSchema, 'linkPosition');
  /** For all that writes outlets or notices. Nothing waits for the network in its turn. */
  readonly turns = new Turns();
  /** On the state of links and the length of forwarding queues. */
  readonly conditions: Conditions;
  /** The last failure that was logged of each peer's link, of each gateway's types, and of settling. */
  private readonly logged = new WeakMap<object, string>();
  private nextSettle: Promise<void> | undefined;
  private closed = false;
  private stopTimer = (): void => {};

  private constructor(
    readonly broker: Broker,
    readonly host: LinkHost,
  ) {
    this.conditions = new Conditions(broker.clock);
    this.ledger = new Ledger(broker);
    this.ledger.onChange = (key) => this.factChanged(key);
    this.outlets = new Outlets({
      broker,
      ledger: this.ledger,
      linkParts: (outlet, peer) => this.linkParts(outlet, peer),
      onChange: (outlet, sharedBefore) => this.outletChanged(outlet, sharedBefore),
      onProgress: () => this.conditions.changed(),
    });
  }

  static async open(broker: Broker, host: LinkHost): Promise<Federation> {
    const federation = new Federation(broker, host);
    const { ledger, outlets, positions, routes, notices } = federation;
    await ledger.load();
    await outlets.load();
    await positions.load(broker.store);
    broker.catalog.participate(ledger);
    broker.catalog.participate(notices);
    broker.router.addSource(routes);
    broker.router.remoteDestination = (arrival) => routes.destinationOf(arrival);
    broker.router.localId = (address) => routes.localId(address);
    attached.set(broker, federation);
    await federation.settleQuietly();
    federation.stopTimer = every(broker.clock, SETTLE_MS, () => void federation.settleQuietly());
    return federation;
  }

  checkDelete(): void {
    const { membership } = this.ledger;
    if (!membership || this.outlets.members().length === 0) return;
    const message = `The Broker ${quote(this.broker.name)} is a member of ${quote(membership.territory!.name)}. Leave that first.`;
    throw new WaybillError('ALREADY_FEDERATED', message);
  }

  async close(): Promise<void> {
    this.closed = true;
    this.stopTimer();
    attached.delete(this.broker);
    await this.turns.take(() => this.outlets.close());
    this.conditions.changed();
  }

  /** Commits what `edit` makes of the outlets and facts, in its turn, and settles. */
  async change<Result>(edit: (work: Work) => Result): Promise<Result> {
    const { engine } = this.broker;
    const result = await this.turns.take(async () => {
      if (this.closed) throw new WaybillError('SERVER_STOPPING', 'The Broker is stopping.');
      const work = new Work();
      try {
        const edited = edit(work);
        return engine.commit(work).then(() => edited);
      } catch (error) {
        engine.abandon(work, error);
        throw error;
      }
    });
    await this.settle();
    return result;
  }

  settle(): Promise<void> {
    return (this.nextSettle ??= this.turns.take(async () => {
      this.nextSettle = undefined;
      if (this.closed) return;
      try {
        await this.roster.settle();
        await this.roster.sweep();
        for (const outlet of this.outlets.gateways()) await this.review(outlet);
      } finally {
        this.aimLinks();
      }
    }));
  }

  async spread(peers = this.outlets.peers()): Promise<void> {
    const tests = peers.map(({ link }) => link.told());
    await this.conditions.until(() => tests.every((told) => told()), LIMITS.spreadMs);
  }

  /** Waits until this Broker and each of some peers have heard each other out, unless either cannot be reached. */
  async meet(peers: Peer[]): Promise<void> {
    await this.spread(peers);
    if (!this.host.serving) return;
    const heard = (peer: Peer): boolean => peer.link.state === LinkState.DOWN || peer.visit?.caughtUp === true;
    await this.conditions.until(() => peers.every(heard), LIMITS.spreadMs);
    await this.spread();
  }

  heard(peer: Peer, keys: readonly string[]): void {
    for (const key of keys) {
      const [kind, name] = splitKey(key);
      if (kind === 'interest' || kind === 'share') this.notices.reconsider(name);
      const covered = kind === 'wildcards' ? this.broker.catalog.group(name)?.canSubscribe : undefined;
      for (const type of covered ?? []) this.notices.reconsider(type);
      if (kind !== 'site' || !this.ledger.membership) continue;
      this.siteChanged();
      if (!this.topology.loopsBack(peer)) continue;
      this.broker.log.alert(
        'GATEWAY_LOOP',
        `Gateways form a loop through the ${peer.title}, so events can arrive twice. Destroy one.`,
      );
    }
    this.conditions.changed();
  }

  /** Ends the connections from peers that would not be let in now, and renews those to peers on outdated terms. */
  reviewVisits(): void {
    for (const { visit, link } of this.outlets.peers()) {
      visit?.review();
      link.review();
    }
  }

  private async settleQuietly(): Promise<void> {
    try {
      await this.settle();
      this.logged.delete(this);
    } catch (error) {
      if (!this.closed)
        this.warnOnce(this, 'FEDERATION_FAILED', `Links and shared types are not up to date: ${messageOf(error)}`);
    }
  }

  /** A definition from beyond one gateway that cannot be taken must not hold up anything else. */
  private async review(outlet: Outlet): Promise<void> {
    try {
      await this.sharing.review(outlet);
      this.routes.reviewGates(outlet);
      this.logged.delete(outlet);
    } catch (error) {
      const text = `A change from ${quote(outlet.gateway!.remoteTerritory)} to a shared type cannot be made: ${messageOf(error)}`;
      this.warnOnce(outlet, 'SHARED_TYPE_FAILED', text);
    }
  }

  private aimLinks(): void {
    const advertised = new Map(this.ledger.members().map(({ record }) => [record.name, record.addresses]));
    for (const outlet of this.outlets.all()) {
      const { target } = outlet.record;
      outlet.peers.forEach(({ name, link }, index) => {
        const own = target.case === 'gateway' ? target.value.peers[index].addresses : target.value!.dialAddresses;
        const addresses = own.length > 0 ? own : advertised.get(name);
        if (addresses) link.aim({ addresses, security: securityOf(this, outlet), keepAlive: target.value!.keepAlive });
      });
      outlet.forwarder.steer();
    }
    this.reviewVisits();
    this.notices.announce(SITE);
  }

  private factChanged(key: string): void {
    const [kind, name] = splitKey(key);
    for (const { link } of this.outlets.peers()) link.line?.bulletin!.addFact(key);
    if (kind !== 'type' || !this.outlets.gateways().some(({ shared }) => shared.has(name))) return;
    this.notices.announce(`share/${name}`);
    void this.settleQuietly();
  }

  private outletChanged(outlet: Outlet, sharedBefore: Iterable<string>): void {
    if (outlet.name.startsWith('#member/')) {
      this.broker.router.refresh();
      for (const { shared } of this.outlets.gateways()) for (const type of shared.keys()) this.notices.reconsider(type);
    }
    for (const type of new Set([...sharedBefore, ...outlet.shared.keys()])) this.notices.reconsider(type);
    this.siteChanged();
    outlet.forwarder.steer();
    this.conditions.changed();
  }

  private siteChanged(): void {
    this.topology.changed();
    this.notices.announce(SITE);
  }

  private linkParts(outlet: Outlet, peer: Peer): LinkParts {
    const { broker, host, ledger, notices } = this;
    return {
      host,
      clock: broker.clock,
      ledger: peer.foreign ? undefined : ledger,
      noticeKeys: () => notices.keysFor(outlet),
      notice: (key) => notices.valueFor(outlet, peer, key),
      hello: () => {
        const { territoryId, memberId, territory } = ledger.requireMembership();
        const outline = { name: territory!.name, kind: territory!.kind };
        return {
          broker: peer.name,
          territory: peer.territory,
          sender: broker.name,
          membership: peer.foreign ? { territory: outline } : { territory: outline, territoryId, memberId },
          stream: `${broker.id}.${broker.incarnation}.${outlet.record.id}`,
          territories: peer.foreign ? this.topology.sideOf(peer.territory) : [],
        };
      },
      onState: (error) => this.linkChanged(outlet, peer, error),
      onNoted: () => {
        // Not at the welcome: a peer that refuses the first news would fill the log with every attempt.
        if (this.logged.delete(peer)) broker.log.info('LINK_UP', `The link to the ${peer.title} is up.`);
        this.conditions.changed();
      },
    };
  }

  private linkChanged(outlet: Outlet, peer: Peer, error: WaybillError | undefined): void {
    const { clock } = this.broker;
    const counts = outlet.destination.tally.edit();
    if (!error) {
      counts.lastConnectMs = clock.now();
    } else {
      if (!this.logged.has(peer) && peer.link.connectMs > 0) counts.lastDisconnectMs = clock.now();
      // A member is dialled as soon as it is admitted, which is a moment before it knows that itself.
      const isNew = !peer.foreign && clock.now() - timestampMs(outlet.record.createTime!) < LIMITS.spreadMs;
      const text = `The link to the ${peer.title} is down, and is tried again: ${error.message}`;
      if (!isNew || !hasReason(error, 'NOT_FEDERATED', 'MEMBER_NOT_FOUND')) this.warnOnce(peer, 'LINK_DOWN', text);
      this.learnFrom(peer, error).catch(() => {}); // The next attempt brings the same refusal.
    }
    outlet.forwarder.steer();
    this.conditions.changed();
  }

  /** A refusal may say that this Broker was evicted while it was away, or that the far end of a gateway is gone. */
  private async learnFrom(peer: Peer, error: WaybillError): Promise<void> {
    const isEviction = (): boolean =>
      !peer.foreign && error.metadata.removed === (this.ledger.membership?.memberId ?? null);
    if (isEviction()) {
      await this.turns.take(() => (isEviction() && !this.closed ? this.roster.evicted() : undefined));
      return this.settle();
    }
    if (!peer.foreign || !peer.site || !hasReason(error, 'GATEWAY_NOT_FOUND', 'NOT_FEDERATED', 'BROKER_NOT_FOUND'))
      return;
    await this.change((work) => !peer.visit && peer.notices.set(work, SITE, undefined));
    this.siteChanged();
  }

  private warnOnce(subject: object, code: string, text: string): void {
    if (this.logged.get(subject) !== text) this.broker.log.warning(code, text);
    this.logged.set(subject, text);
  }
}
