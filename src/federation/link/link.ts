import { create, fromBinary, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import type { Fact } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import {
  type HelloSchema,
  LinkRequestSchema,
  type LinkResponse,
  LinkResponseSchema,
  PeerService,
} from '../../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import { LinkState } from '../../../gen/ts/waybill/v1/link_pb.js';
import type { Clock } from '../../base/clock.js';
import { WaybillError } from '../../base/errors.js';
import { PIECES } from '../../base/features.js';
import { LIMITS } from '../../base/limits.js';
import { Backoff } from '../../transport/backoff.js';
import type { Channel } from '../../transport/channel.js';
import type { RawStream } from '../../transport/network.js';
import { MetadataSync, type NewsSource } from '../metadata/metadata-sync.js';
import { type Approach, dialPeer, type LinkHost, signatureOf, standingOf } from './dialling.js';
import { splitIntoPieces } from './pieces.js';

export interface LinkParts extends NewsSource {
  readonly host: LinkHost;
  readonly clock: Clock;
  hello(): MessageInitShape<typeof HelloSchema>;
  /** The peer has listed its features. */
  onFeatures(names: readonly string[]): void;
  /** Throws if a peer with some features would misread a fact. */
  checkFact(fact: Fact, features: string[]): void;
  /** The link has come up or, with the cause, has gone down or failed to come up. */
  onState(error?: WaybillError): void;
  /** The peer has confirmed some news. */
  onNoted(): void;
}

type Answer = (response: LinkResponse['response']) => void;

/** One stream to a peer, which answers each request in turn. */
export class OutboundStream {
  /** Set once the peer has welcomed it. */
  sync: MetadataSync | undefined;
  /** What the peer has said that it understands. */
  features: string[] = [];
  private readonly call: RawStream;
  private readonly answers: Answer[] = [];

  constructor(
    channel: Channel,
    private readonly onEnd: (error: WaybillError) => void,
  ) {
    this.call = channel.open(PeerService.method.link, {
      onMessage: (bytes) => this.answers.shift()?.(fromBinary(LinkResponseSchema, bytes).response),
      onEnd: (error) => onEnd(error ?? new WaybillError('UNREACHABLE', 'The peer closed the link.')),
    });
  }

  send(request: Uint8Array, answer: Answer): void {
    if (this.call.ended) return;
    this.answers.push(answer);
    if (request.length <= LIMITS.requestBytes) this.call.write(request);
    else if (this.features.includes(PIECES.name)) for (const piece of splitIntoPieces(request)) this.call.write(piece);
    else this.endTooLarge(request.length);
  }

  close(): void {
    this.sync?.close();
    this.call.cancel();
  }

  /** Ends it over a request that cannot be sent, since nothing may follow one that is left out. */
  abort(error: WaybillError): void {
    // The owner hears later, since it is still inside a call of this stream.
    queueMicrotask(() => this.onEnd(error));
    this.call.cancel(error);
  }

  private endTooLarge(bytes: number): void {
    const message =
      `A definition takes ${bytes} bytes, and the peer's version of Waybill reads ${LIMITS.requestBytes} at most. ` +
      'Upgrade the peer, or remove infosets from the largest event type.';
    this.abort(new WaybillError('LIMIT_EXCEEDED', message));
  }
}

/** Keeps a stream to one peer open, whether it is a member or the far end of a gateway. */
export class Link {
  state = LinkState.CONNECTING;
  problem = '';
  address = '';
  connectMs = 0;
  private approach: Approach | undefined;
  private standing = '';
  private channel: Channel | undefined;
  private current: OutboundStream | undefined;
  private cancelRetry: (() => void) | undefined;
  private readonly backoff: Backoff;

  constructor(private readonly parts: LinkParts) {
    this.backoff = new Backoff(parts.host.environment);
  }

  /** Undefined unless the link is up. */
  get stream(): OutboundStream | undefined {
    return this.state === LinkState.UP ? this.current : undefined;
  }

  /** Connects, unless it already goes that way. */
  aim(approach: Approach): void {
    if (this.approach && signatureOf(this.approach) === signatureOf(approach)) return;
    this.approach = approach;
    this.restart();
  }

  /** Dials anew if the server's login or trust has changed, since a peer's certificate is checked only in a handshake. */
  review(): void {
    if (this.approach && standingOf(this.parts.host, this.approach) !== this.standing) this.restart();
  }

  /** Tries again now if the link is down. */
  hurry(): void {
    if (this.state === LinkState.DOWN && this.approach) this.restart();
  }

  /** Returns a test of whether the peer has confirmed all that there is to tell now, or cannot be reached. */
  told(): () => boolean {
    const sync = this.stream?.sync;
    const mark = sync?.flush() ?? 0;
    return () => {
      const now = this.stream?.sync;
      if (!now) return this.state === LinkState.DOWN;
      return now.noted >= (now === sync ? mark : now.opening);
    };
  }

  close(): void {
    this.approach = undefined;
    this.state = LinkState.DOWN;
    this.hangUp();
  }

  private restart(): void {
    this.hangUp();
    this.state = LinkState.CONNECTING;
    this.backoff.reset();
    this.connect();
  }

  private hangUp(): void {
    this.cancelRetry?.();
    this.current?.close();
    this.channel?.close();
    this.current = this.channel = undefined;
  }

  private connect(): void {
    this.standing = standingOf(this.parts.host, this.approach!);
    try {
      this.address = this.approach!.addresses[0];
      const channel = (this.channel = dialPeer(this.parts.host, this.approach!));
      const stream: OutboundStream = new OutboundStream(
        channel,
        (error) => this.current === stream && this.fail(error),
      );
      this.current = stream;
      const hello = create(LinkRequestSchema, { request: { case: 'hello', value: this.parts.hello() } });
      stream.send(toBinary(LinkRequestSchema, hello), (response) => {
        this.address = channel.address;
        if (response.case === 'welcome') stream.features = response.value.features;
        this.parts.onFeatures(stream.features);
        this.open(stream, response.case === 'welcome' ? response.value.known : []);
      });
    } catch (error) {
      this.fail(WaybillError.from(error));
    }
  }

  private open(stream: OutboundStream, known: readonly Fact[]): void {
    const send = (request: Uint8Array, noted: () => void): void =>
      stream.send(request, () => {
        noted();
        this.backoff.reset();
        this.parts.onNoted();
      });
    const vet = (fact: Fact): void => {
      try {
        this.parts.checkFact(fact, stream.features);
      } catch (error) {
        stream.abort(WaybillError.from(error));
      }
    };
    stream.sync = new MetadataSync(this.parts.host.environment.scheduler, this.parts, known, send, vet);
    this.state = LinkState.UP;
    this.problem = '';
    this.connectMs = this.parts.clock.now();
    this.parts.onState();
  }

  private fail(error: WaybillError): void {
    this.hangUp();
    this.state = LinkState.DOWN;
    this.problem = error.message;
    this.cancelRetry = this.parts.clock.after(this.backoff.nextMs(), () => this.connect());
    this.parts.onState(error);
  }
}
