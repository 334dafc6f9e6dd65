import { create, equals, fromBinary, type MessageInitShape } from '@bufbuild/protobuf';
import { FactSchema } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import { type Notice, NoticeSchema } from '../../../gen/ts/waybill/federation/v1/notice_pb.js';
import {
  type Hello,
  type LinkRequest,
  LinkRequestSchema,
  type LinkResponseSchema,
  type News,
} from '../../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import type { Connection } from '../../../gen/ts/waybill/v1/client_pb.js';
import { DEEP_READ } from '../../base/deep-read.js';
import { messageOf, quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { ReplyPipeline } from '../../base/reply-pipeline.js';
import { withLatest, type Work } from '../../queue/index.js';
import type { Caller } from '../../security/caller.js';
import { LinkReceiver, type LinkReceiverParts } from '../forwarding/link-receiver.js';
import type { OutboundRoute } from '../forwarding/outbound-route.js';
import { splitKey } from '../metadata/keys.js';
import type { Notices } from '../metadata/notices.js';
import { decodeEvents } from './events-codec.js';
import { checkCaller, identify, type LinkAccessParts, securityOf } from './link-access.js';
import type { Negotiation } from './negotiation.js';
import { FEATURES_NOTICE, type InboundConnection, type Peer, SITE } from './peer.js';
import { PieceJoiner } from './pieces.js';

export interface InboundParts extends LinkAccessParts, LinkReceiverParts {
  readonly notices: Notices;
  readonly negotiation: Negotiation;
  /** A peer's notices have changed, or its connection has. */
  heard(peer: Peer, keys: readonly string[]): void;
  /** Brings outbound routes, links and shared types in stream with the facts and notices. */
  reconcile(): Promise<void>;
  tell(peers: Peer[]): Promise<void>;
}

type Response = MessageInitShape<typeof LinkResponseSchema>;

/** Requests whose answer is not yet sent, beyond which no more are read. */
const UNANSWERED = 16;
const NOTICES = 3 * LIMITS.eventTypes + 2 * LIMITS.clientGroups + 2;

/** Unknown fields are kept and passed on. A newer peer sends only those that this release may ignore. */
export function decodeRequest(bytes: Buffer): LinkRequest['request'] {
  try {
    return fromBinary(LinkRequestSchema, bytes, DEEP_READ).request;
  } catch (error) {
    throw new WaybillError('INVALID_ARGUMENT', `The request is not a well-formed LinkRequest: ${messageOf(error)}.`);
  }
}

/** Serves the connection that a peer has made. It replaces any earlier one of that peer. */
export class Inbound implements InboundConnection {
  readonly connection: Connection;
  caughtUp = false;
  private readonly route: OutboundRoute;
  private readonly peer: Peer;
  private readonly receiver: LinkReceiver;
  private readonly answers = new ReplyPipeline<Response>(UNANSWERED);
  /** The peer's notices from earlier connections that it has not repeated on this one. */
  private readonly unconfirmed: Set<string>;

  constructor(
    private readonly parts: InboundParts,
    private readonly hello: Hello,
    private readonly caller: Caller,
  ) {
    const [route, peer] = ([this.route, this.peer] = identify(parts, hello, caller));
    this.connection = caller.connection;
    this.receiver = new LinkReceiver(parts, route, peer, hello.stream, (error) => this.end(error));
    this.unconfirmed = withLatest(() => new Set(peer.notices.keys()));
    this.unconfirmed.delete(FEATURES_NOTICE);
    peer.inbound?.end(
      new WaybillError('SESSION_ENDED', `Another connection has come in the name of ${quote(peer.name)}.`),
    );
    peer.inbound = this;
    peer.link.hurry();
  }

  /** Reads ahead of its answers, so that batches share commits. */
  async *serve(requests: AsyncIterator<Buffer>): AsyncGenerator<Response> {
    const { metadata } = this.parts;
    const keys = this.peer.foreign ? [] : [...metadata.keys()];
    const known = keys.map((key) => create(FactSchema, { key, version: metadata.versionOf(key) }));
    const features = [...this.parts.broker.features.names];
    this.answers.add(Promise.resolve({ response: { case: 'welcome', value: { known, features } } }));
    const joiner = new PieceJoiner(this.parts.broker.host.memory);
    this.read(requests, joiner)
      .finally(() => joiner.close())
      .then(
        () => this.end(new WaybillError('CANCELLED', 'The peer closed the link.')),
        (error) => this.end(WaybillError.from(error)),
      );
    try {
      yield* this.answers.replies();
    } finally {
      this.end(new WaybillError('CANCELLED', 'The link has ended.'));
    }
  }

  review(): void {
    try {
      checkCaller(this.parts, this.caller, securityOf(this.parts, this.route));
    } catch (error) {
      this.end(WaybillError.from(error));
    }
  }

  end(error: WaybillError): void {
    this.answers.end(error);
    if (this.peer.inbound !== this) return;
    this.peer.inbound = undefined;
    this.parts.heard(this.peer, []);
  }

  private async read(requests: AsyncIterator<Buffer>, joiner: PieceJoiner): Promise<void> {
    await this.parts.negotiation.remember(this.route, this.peer, this.hello.features);
    for (let next = await requests.next(); !next.done && !this.answers.ended; next = await requests.next()) {
      const request = joiner.add(next.value);
      if (!request) continue;
      const events = decodeEvents(request);
      const { revision } = events ?? {};
      const welcome = revision && (!this.peer.foreign || this.route.shared.get(revision.name)?.acceptPublish);
      if (welcome) await this.parts.broker.catalog.learnRevision(revision);
      if (!events) await this.note(decodeRequest(request));
      else if (!this.answers.ended)
        this.answers.add(this.receiver.take(events).then((value) => ({ response: { case: 'taken', value } })));
      if (this.answers.full) await this.answers.untilRoom();
    }
  }

  private async note(request: LinkRequest['request']): Promise<void> {
    const { parts, peer } = this;
    if (request.case !== 'news')
      throw new WaybillError('INVALID_ARGUMENT', 'After its Hello, a link takes news and events.');
    const { facts, complete } = request.value;
    await this.receiver.decided();
    if (peer.foreign && facts.length > 0)
      throw new WaybillError('PERMISSION_DENIED', 'Only members change what a territory holds.');
    await parts.metadata.receive(facts);
    const keys = await parts.broker.engine.transact((work) => this.store(request.value, work));
    parts.heard(peer, keys);
    if (facts.length > 0 || keys.some((key) => key.startsWith('share/'))) await parts.reconcile();
    if (complete) this.caughtUp = true;
    if (complete) parts.heard(peer, []);
    // What crosses a gateway is confirmed once the members know of it. This cannot deadlock, because a member never waits for another.
    const members = peer.foreign ? parts.routes.peers().filter(({ foreign }) => !foreign) : [];
    this.answers.add(parts.tell(members).then(() => ({ response: { case: 'noted', value: true } })));
  }

  /** Returns the keys of the notices that have changed. */
  private store({ notices, complete }: News, work: Work): string[] {
    const table = this.peer.notices;
    if (this.answers.ended || !this.route.peers.includes(this.peer)) return [];
    if (table.size + notices.length > 2 * NOTICES)
      throw new WaybillError('LIMIT_EXCEEDED', 'The peer has sent too many notices.');
    const changes = new Map<string, Notice | undefined>();
    for (const notice of notices) {
      const { key, value } = notice;
      if (key.includes('\0') || (value.case && value.case !== splitKey(key)[0])) {
        throw new WaybillError('INVALID_ARGUMENT', `The notice ${quote(key)} is malformed.`);
      }
      this.unconfirmed.delete(key);
      const held = table.get(key);
      if (held ? !equals(NoticeSchema, held, notice) : value.case) changes.set(key, value.case && notice);
    }
    if (complete) for (const key of this.unconfirmed) changes.set(key, undefined);
    if (complete) this.unconfirmed.clear();
    if (changes.size === 0) return [];
    const { broker, sharing, topology } = this.parts;
    sharing.stageNotices(work, this.route, this.peer, changes);
    for (const [key, notice] of changes) table.set(work, key, notice);
    broker.router.invalidate(work, this.parts.notices.typesAffectedBy(changes.keys()));
    if (changes.has(SITE)) topology.invalidate(work);
    return [...changes.keys()];
  }
}
