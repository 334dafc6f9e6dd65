import { Destination } from '../broker/clients/destination.js';
import { Monitoring } from '../broker/monitoring/monitoring.js';
import type { Federation } from './federation.js';
import { Peer } from './link/peer.js';

/** Gives traces the names of peers, metrics the state of links, and activity the comings and goings of members. */
export function reportToMonitors({ broker, outlets, roster }: Federation): void {
  const monitoring = Monitoring.of(broker);
  monitoring.peerOf = (link) => {
    const outlet = link instanceof Destination ? outlets.named(link.name) : undefined;
    const peer = link instanceof Peer ? link : (outlet?.activePeer ?? outlet?.peers[0]);
    return peer && { broker: peer.name, host: peer.link.address };
  };
  monitoring.links = () =>
    outlets
      .all()
      .flatMap(({ name, peers }) =>
        peers.map((peer) => ({ queue: name, peer: peer.name, up: peer.link.line !== undefined })),
      );
  roster.onChange = (change) => monitoring.territoryChanged(change);
}
