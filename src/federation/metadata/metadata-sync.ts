import { create, equals, toBinary } from '@bufbuild/protobuf';
import { type Fact, FactSchema } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import { type Notice, NoticeSchema } from '../../../gen/ts/waybill/federation/v1/notice_pb.js';
import { LinkRequestSchema, NewsSchema } from '../../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import { MiB } from '../../base/limits.js';
import type { Scheduler } from '../../base/scheduler.js';
import { WireWriter } from '../../base/wire.js';
import { typesFirst } from './keys.js';
import type { ReplicatedMetadata } from './replicated-metadata.js';
import { beats } from './version.js';

/** What there is to tell one peer. */
export interface NewsSource {
  /** Undefined for a gateway peer, which is told no facts. */
  readonly metadata: Pick<ReplicatedMetadata, 'keys' | 'versionOf' | 'fact'> | undefined;
  noticeKeys(): Iterable<string>;
  /** Undefined if there is nothing to say under that key. */
  notice(key: string): Notice['value'] | undefined;
}

const NEWS_BYTES = MiB;
const NEWS = NewsSchema.field;

/**
 * The news for a peer, on one connection. It starts with all that the peer lacks. After that it notes only which keys
 * have changed, and sends their state at that moment, so a burst of changes costs one message and no log is kept.
 */
export class MetadataSync {
  /** Messages that the peer has confirmed. */
  noted = 0;
  /** Messages that it took to bring the peer up to date at the start. */
  readonly opening: number;
  private sent = 0;
  private readonly facts = new Set<string>();
  private readonly notices = new Set<string>();
  /** What the peer was last told. Sending only what differs also ends the passing back and forth of notices. */
  private readonly said = new Map<string, Notice>();
  private cancelFlush: (() => void) | undefined;
  private out = new WireWriter();

  /**
   * @param known The versions of the facts that the peer has.
   * @param vet Sees each definition before it is sent, and ends the connection if the peer would misread it.
   */
  constructor(
    private readonly scheduler: Scheduler,
    private readonly source: NewsSource,
    known: readonly Fact[],
    private readonly send: (request: Uint8Array, noted: () => void) => void,
    private readonly vet: (fact: Fact) => void,
  ) {
    const { metadata } = source;
    const versions = new Map(known.map(({ key, version }) => [key, version]));
    for (const key of metadata?.keys() ?? [])
      if (beats(metadata!.versionOf(key)!, versions.get(key))) this.facts.add(key);
    for (const key of source.noticeKeys()) this.notices.add(key);
    this.write();
    this.out.number(NEWS.complete.number, 1);
    this.opening = this.flush();
  }

  addFact(key: string): void {
    if (!this.source.metadata) return;
    this.facts.add(key);
    this.schedule();
  }

  addNotice(key: string): void {
    this.notices.add(key);
    this.schedule();
  }

  /** Sends what has changed. Returns the count that `noted` reaches once the peer has it all. */
  flush(): number {
    if (this.facts.size + this.notices.size > 0) this.write();
    if (this.out.at > 0) this.post();
    return this.sent;
  }

  close(): void {
    this.cancelFlush?.();
  }

  private schedule(): void {
    this.cancelFlush ??= this.scheduler.soon(() => {
      this.cancelFlush = undefined;
      this.flush();
    });
  }

  private write(): void {
    for (const key of typesFirst(this.facts, (name) => name)) {
      const fact = this.source.metadata!.fact(key);
      if (!fact) continue;
      this.vet(fact);
      this.append(NEWS.facts.number, toBinary(FactSchema, fact));
    }
    for (const key of this.notices) {
      const value = this.source.notice(key);
      const notice = create(NoticeSchema, { key, value });
      const last = this.said.get(key);
      if (last ? equals(NoticeSchema, last, notice) : !value) continue;
      if (value?.case === 'share') this.vet(value.value.definition!);
      if (value) this.said.set(key, notice);
      else this.said.delete(key);
      this.append(NEWS.notices.number, toBinary(NoticeSchema, notice));
    }
    this.facts.clear();
    this.notices.clear();
  }

  private append(field: number, item: Uint8Array): void {
    if (this.out.at > 0 && this.out.at + item.length > NEWS_BYTES) this.post();
    this.out.field(field, item);
  }

  private post(): void {
    const request = new WireWriter(this.out.at + 16).field(LinkRequestSchema.field.news.number, this.out.finish());
    this.out = new WireWriter();
    this.sent++;
    this.send(request.finish(), () => this.noted++);
  }
}
