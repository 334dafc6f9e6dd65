import { quote, WaybillError } from '../base/errors.js';
import { ClusterClient, type ClusterClientOptions } from './cluster-client.js';
import { connect, type Connection, type ConnectOptions } from './connection.js';

/**
 * Nothing is dialled until the first call.
 * @param members Each as a target of `connect()`. Keys are placed by these texts, so give all publishers the same.
 */
export function connectCluster(members: readonly string[], options: ConnectOptions = {}): Cluster {
  const invalid = (message: string): WaybillError =>
    new WaybillError('INVALID_ARGUMENT', message, { field: 'members' });
  if (typeof members === 'string' || members.length === 0 || !members.every(Boolean))
    throw invalid('Name the members of the cluster in an array, each as [BROKER@]HOST[:PORT].');
  const twice = members.find((member, index) => members.indexOf(member) !== index);
  if (twice) throw invalid(`The member ${quote(twice)} is named twice.`);
  return new Cluster(new Map(members.map((member) => [member, connect(member, options)])));
}

/** A connection to each member of a cluster. */
export class Cluster {
  private readonly clients = new Set<ClusterClient>();

  /** @param connections By target. Use them for what concerns one member, such as its queues. */
  constructor(readonly connections: ReadonlyMap<string, Connection>) {}

  /** Opens the client on every member, and creates it there if need be. */
  async openClient(options: ClusterClientOptions): Promise<ClusterClient> {
    const client = await ClusterClient.open(this.connections, options, (closed) => this.clients.delete(closed));
    this.clients.add(client);
    return client;
  }

  /** Closes its clients, and then the connections. */
  async close(): Promise<void> {
    await Promise.all([...this.clients].map((client) => client.close()));
    await Promise.all([...this.connections.values()].map((connection) => connection.close()));
  }
}
