import {
  type Interest,
  NoticeSchema,
  type Reader,
  type Share,
  type Site,
} from '../../../gen/ts/waybill/federation/v1/notice_pb.js';
import type { Connection, Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import { quote, type WaybillError } from '../../base/errors.js';
import { StoredTable } from '../../queue/index.js';
import { Link, type LinkParts } from './link.js';

export const SITE = 'site/';
export const FEATURES_NOTICE = 'features/';

/** The connection that a peer has made to this Broker. */
export interface InboundConnection {
  readonly connection: Connection;
  /** Whether the peer has said all that it had to say when it connected. */
  readonly caughtUp: boolean;
  /** Ends it if the link's rules no longer let its caller in. */
  review(): void;
  end(error: WaybillError): void;
}

/** Another Broker that this one has a link with. It is also the origin of the events that come from there. */
export class Peer {
  /** Unique among the Broker's peers. */
  readonly key: string;
  /** What it has said of its side. */
  readonly notices: StoredTable<typeof NoticeSchema>;
  readonly link: Link;
  inbound: InboundConnection | undefined;

  /** @param foreign Whether it is the far end of a gateway, and not a member. */
  constructor(
    readonly territory: string,
    readonly name: string,
    readonly foreign: boolean,
    linkParts: (peer: Peer) => LinkParts,
  ) {
    this.key = foreign ? `gateway/${territory}/${name}` : `member/${name}`;
    this.notices = new StoredTable(NoticeSchema, 'federation', ['notice', this.key]);
    this.link = new Link(linkParts(this));
  }

  /** For messages. */
  get title(): string {
    return this.foreign ? `gateway peer ${quote(this.name)} of ${quote(this.territory)}` : `member ${quote(this.name)}`;
  }

  /** A gateway peer has one for as long as its end is known to exist. */
  get site(): Site | undefined {
    const value = this.notices.get(SITE)?.value;
    return value?.case === 'site' ? value.value : undefined;
  }

  /** As it listed them when it last connected. Undefined if it never has. */
  get features(): string[] | undefined {
    const value = this.notices.get(FEATURES_NOTICE)?.value;
    return value?.case === 'features' ? value.value.names : undefined;
  }

  readers(type: string): readonly Reader[] {
    const value = this.notices.get(`readers/${type}`)?.value;
    return value?.case === 'readers' ? value.value.readers : [];
  }

  interest(type: string): Interest | undefined {
    const value = this.notices.get(`interest/${type}`)?.value;
    return value?.case === 'interest' ? value.value : undefined;
  }

  wildcards(group: string): readonly Subscription[] {
    const value = this.notices.get(`wildcards/${group}`)?.value;
    return value?.case === 'wildcards' ? value.value.subscriptions : [];
  }

  share(type: string): Share | undefined {
    const value = this.notices.get(`share/${type}`)?.value;
    return value?.case === 'share' ? value.value : undefined;
  }

  uses(group: string): boolean {
    return this.notices.get(`use/${group}`) !== undefined;
  }
}
