import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type BrokerRecord, BrokerRecordSchema } from '../../gen/ts/waybill/storage/v1/server_pb.js';
import { type BrokerInfo, BrokerInfoSchema, type BrokerSettings } from '../../gen/ts/waybill/v1/broker_pb.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { checkName } from '../base/names.js';
import type { Random } from '../base/random.js';
import { Mutex } from '../base/mutex.js';
import type { Broker } from '../broker/broker.js';
import type { FederatedBroker } from '../federation/federation.js';
import { describePlace } from '../federation/status.js';
import { crashPoint } from '../store/crash-points.js';
import { key, range } from '../store/keys.js';
import type { Write } from '../store/store.js';
import { type BrokerSite, HostedBroker } from './hosted-broker.js';
import { brokerStoreName } from './server-store.js';
import type { ServerState } from './state.js';

/**
 * The Brokers of a server. A Broker's record and its store cannot be written in one commit, so the record is marked
 * transient while the store is being made or removed, and a start finishes what a crash left.
 */
export class Brokers {
  private readonly byName = new Map<string, HostedBroker>();
  private readonly byId = new Map<string, HostedBroker>();
  private readonly mutex = new Mutex();
  private closed = false;

  constructor(
    private readonly state: ServerState,
    private readonly site: BrokerSite,
  ) {}

  async open(): Promise<void> {
    const records: BrokerRecord[] = [];
    for await (const { value } of this.state.store.scan(range('broker'))) {
      records.push(fromBinary(BrokerRecordSchema, value));
    }
    for (const record of records) {
      if (record.transient) await this.discard(record);
      else await this.add(new HostedBroker(record, this.site)).open({ create: false });
    }
  }

  close(): Promise<void> {
    this.closed = true;
    return this.mutex.run(async () => void (await Promise.all(this.hosted().map((hosted) => hosted.close()))));
  }

  /** Empty if there is no default. */
  get defaultName(): string {
    return this.byId.get(this.state.record.defaultBrokerId)?.record.name ?? '';
  }

  has(name: string): boolean {
    return this.byName.has(name);
  }

  /** The empty name means the default Broker. */
  get(name: string): FederatedBroker {
    return this.find(name).available;
  }

  ofSession(token: string): FederatedBroker {
    const hosted = this.byId.get(token.slice(0, token.indexOf('.')));
    if (hosted) return hosted.available;
    throw new WaybillError(
      'SESSION_NOT_FOUND',
      'The session token is of no Broker on this server. Open a new session.',
    );
  }

  /** Those that are open. */
  all(): FederatedBroker[] {
    return this.hosted().flatMap(({ broker }) => broker ?? []);
  }

  hosted(): HostedBroker[] {
    return [...this.byName.values()];
  }

  list(): BrokerInfo[] {
    return [...this.byName.keys()].sort().map((name) => this.describe(name));
  }

  describe(name: string): BrokerInfo {
    const { record, broker } = this.find(name);
    return create(BrokerInfoSchema, {
      name: record.name,
      id: record.id,
      description: broker?.settings.current.description,
      isDefault: record.id === this.state.record.defaultBrokerId,
      createTime: record.createTime,
      available: broker !== undefined,
      ...(broker && describePlace(broker.federation)),
    });
  }

  create(name: string, options: { settings?: BrokerSettings; makeDefault?: boolean } = {}): Promise<FederatedBroker> {
    return this.change(async () => {
      this.checkNew(name);
      const { clock, random } = this.site.environment;
      const createTime = timestampFromMs(clock.now());
      const record = create(BrokerRecordSchema, {
        id: randomId(random),
        incarnation: randomId(random),
        name,
        createTime,
      });
      const hosted = new HostedBroker(record, this.site);
      await this.state.store.write([put({ ...record, transient: true })]);
      try {
        await hosted.open({ create: true });
        const { settings } = options;
        if (settings) await setBrokerSettings(hosted.available, () => settings);
        crashPoint('broker-store-made');
        await this.state.update((server) => options.makeDefault && (server.defaultBrokerId = record.id), [put(record)]);
      } catch (error) {
        await hosted.close();
        await this.discard(record);
        throw error;
      }
      this.site.log.about(name).info('BROKER_CREATED', `The Broker ${quote(name)} was created.`);
      return this.add(hosted).available;
    });
  }

  /** The empty name leaves the server without a default. */
  setDefault(name: string): Promise<void> {
    return this.change(async () => {
      if (name === this.defaultName) return;
      const id = name && this.find(name).record.id;
      await this.state.update((server) => (server.defaultBrokerId = id));
      const text = name ? `The default Broker is now ${quote(name)}.` : 'There is now no default Broker.';
      this.site.log.info('DEFAULT_BROKER_CHANGED', text);
    });
  }

  delete(name: string): Promise<void> {
    return this.change(async () => {
      if (name === '') throw new WaybillError('INVALID_ARGUMENT', 'Name the Broker to delete.', { field: 'broker' });
      const hosted = this.find(name);
      const { record } = hosted;
      hosted.checkDelete();
      await this.state.update(
        (server) => server.defaultBrokerId === record.id && (server.defaultBrokerId = ''),
        [put({ ...record, transient: true })],
      );
      crashPoint('broker-marked-deleted');
      this.byName.delete(name);
      this.byId.delete(record.id);
      await hosted.close();
      await this.discard(record);
      this.site.log.about(name).info('BROKER_DELETED', `The Broker ${quote(name)} was deleted, with all that it held.`);
    });
  }

  private change<Result>(action: () => Promise<Result>): Promise<Result> {
    if (this.closed) return Promise.reject(new WaybillError('SERVER_STOPPING', 'The server is stopping.'));
    return this.mutex.run(action);
  }

  private find(name: string): HostedBroker {
    const hosted = name ? this.byName.get(name) : this.byId.get(this.state.record.defaultBrokerId);
    if (hosted) return hosted;
    const fault = name ? `There is no Broker ${quote(name)}.` : 'No Broker was named, and there is no default.';
    throw new WaybillError('BROKER_NOT_FOUND', `${fault} "waybill broker list" shows those there are.`, { name });
  }

  private add(hosted: HostedBroker): HostedBroker {
    this.byName.set(hosted.record.name, hosted);
    this.byId.set(hosted.record.id, hosted);
    return hosted;
  }

  private checkNew(name: string): void {
    checkName('Broker name', name);
    if (this.has(name)) throw new WaybillError('BROKER_EXISTS', `There is already a Broker ${quote(name)}.`, { name });
    if (this.byName.size >= LIMITS.brokers) {
      throw new WaybillError('QUOTA_EXCEEDED', `A server hosts at most ${LIMITS.brokers} Brokers. Delete one first.`);
    }
  }

  /** The mark is written again first, since a commit that cleared it may have had an unknown outcome. */
  private async discard(record: BrokerRecord): Promise<void> {
    try {
      await this.state.store.write([put({ ...record, transient: true })]);
      await this.site.storage.destroy(brokerStoreName(record.id));
      await this.state.store.write([{ kind: 'delete', key: key('broker', record.id) }]);
    } catch (error) {
      const text = `The Broker's store was not removed. The next start tries again: ${messageOf(error)}`;
      this.site.log.about(record.name).warning('BROKER_NOT_REMOVED', text);
    }
  }
}

/** Commits what `edit` makes of a Broker's latest settings. */
export function setBrokerSettings(
  { engine, settings }: Broker,
  edit: (current: BrokerSettings) => BrokerSettings,
): Promise<void> {
  return engine.transact((work) => settings.set(work, edit(settings.current)));
}

/** Short, since every event id carries it, and still unlikely to recur among the Brokers that ever meet. */
function randomId(random: Random): string {
  return random.bytes(6).readUIntBE(0, 6).toString(36).padStart(10, '0').slice(-8);
}

function put(record: BrokerRecord): Write {
  return { kind: 'put', key: key('broker', record.id), value: toBinary(BrokerRecordSchema, record) };
}
