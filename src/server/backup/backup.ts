import { fromBinary, toBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import type { BackupHeader } from '../../../gen/ts/waybill/storage/v1/backup_pb.js';
import { QueueRecordSchema } from '../../../gen/ts/waybill/storage/v1/queue_pb.js';
import { SecurityRecordSchema } from '../../../gen/ts/waybill/storage/v1/security_pb.js';
import { type BrokerRecord, BrokerRecordSchema } from '../../../gen/ts/waybill/storage/v1/server_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { MiB } from '../../base/limits.js';
import { withoutSecrets } from '../../security/settings.js';
import { key, range, type Table } from '../../store/keys.js';
import type { Snapshot } from '../../store/store.js';
import { VERSION } from '../../base/version.js';
import { describeKey, isReadable } from '../check/records.js';
import { RecordFormats } from '../record-formats.js';
import type { Server } from '../server.js';
import { brokerStoreName, SERVER_STORE } from '../server-store.js';
import { encodeFrames, type PartInit } from './frames.js';
import { IS_CONFIGURATION, RECORD_TABLES, STAGING_PREFIX } from './tables.js';

/** A frame ends with the record that takes it past this size. */
const FRAME_BYTES = MiB / 2;

interface Copied {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
}

/** A server as it stood at one moment. It holds back the freeing of disk until it is closed. */
export class Backup {
  private constructor(
    private readonly server: Server,
    readonly brokers: readonly BrokerRecord[],
    readonly estimatedBytes: number,
    private readonly configOnly: boolean,
    private readonly header: Pick<BackupHeader, 'createTime' | 'version' | 'configOnly' | 'omissions'>,
    /** The server's, and then one for each Broker. */
    private readonly snapshots: readonly Snapshot[],
  ) {}

  static async take(server: Server, configOnly: boolean): Promise<Backup> {
    const hosted = server.brokers.hosted();
    const brokers = hosted.map(({ available }) => available);
    const header = {
      createTime: timestampFromMs(server.clock.now()),
      version: VERSION,
      configOnly,
      omissions: omissionsOf(server),
    };
    const estimatedBytes = configOnly ? 0 : brokers.reduce((sum, { engine }) => sum + engine.quota.storedBytes, 0);
    // All are asked in one tick. Otherwise an event on its way from one of these Brokers to another could be in neither.
    const taken = await Promise.allSettled([server.state, ...brokers].map(({ store }) => store.snapshot()));
    const snapshots = taken.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
    const records = hosted.map(({ record }) => record);
    const backup = new Backup(server, records, estimatedBytes, configOnly, header, snapshots);
    const failed = taken.find((each) => each.status === 'rejected');
    if (!failed) return backup;
    await backup.close();
    throw failed.reason;
  }

  /** The file, read from the stores only as fast as it is taken. */
  bytes(): AsyncIterable<Buffer> {
    return encodeFrames(this.parts());
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.snapshots.map((snapshot) => snapshot.close()));
  }

  private async *parts(): AsyncGenerator<PartInit> {
    const formats = new RecordFormats(this.server.features);
    let storeFormat = 0;
    for (const [index, snapshot] of this.snapshots.entries()) {
      const lowest = formats.lowestFor(snapshot, (table) => this.includes(table));
      storeFormat = Math.max(storeFormat, await lowest.catch((error: unknown) => this.fail(index, error)));
    }
    yield { case: 'header', value: { ...this.header, storeFormat } };
    const names = [SERVER_STORE, ...this.brokers.map(({ id }) => brokerStoreName(id))];
    for (const [index, name] of names.entries()) {
      yield { case: 'store', value: name };
      try {
        yield* inFrames(this.records(this.snapshots[index], name === SERVER_STORE));
      } catch (error) {
        this.fail(index, error);
      }
    }
    yield { case: 'end', value: true };
  }

  private includes(table: Table): boolean {
    return !this.configOnly || IS_CONFIGURATION[table];
  }

  /** Explains a failure to read one of the snapshots. */
  private fail(index: number, error: unknown): never {
    if (index === 0) throw error;
    const { id, name } = this.brokers[index - 1];
    if (this.server.brokers.hosted().some(({ record }) => record.id === id)) throw error;
    throw new WaybillError('STORE_FAILED', `The Broker ${quote(name)} was deleted during the backup. Take it again.`);
  }

  private async *records(snapshot: Snapshot, ofServer: boolean): AsyncGenerator<Copied> {
    // The stored list may have a Broker that is being made or removed, so the one that goes with the snapshots is used.
    for (const broker of ofServer ? this.brokers : []) {
      yield { key: key('broker', broker.id), value: toBinary(BrokerRecordSchema, broker) };
    }
    for (const table of RECORD_TABLES) {
      if (table === 'broker' || !this.includes(table)) continue;
      for await (const record of snapshot.scan(range(table))) {
        // A restore reads the server's own records, and refuses a file in which one is malformed.
        if (ofServer && !isReadable(record)) throw unrestorable(record.key);
        const value = this.copyOf(table, record.value);
        if (value) yield { key: record.key, value };
      }
    }
  }

  private copyOf(table: Table, value: Buffer): Uint8Array | undefined {
    if (table === 'security') {
      const record = fromBinary(SecurityRecordSchema, value);
      record.settings &&= withoutSecrets(record.settings);
      return toBinary(SecurityRecordSchema, record);
    }
    const staging = table === 'queue' && fromBinary(QueueRecordSchema, value).name.startsWith(STAGING_PREFIX);
    return staging && this.configOnly ? undefined : value;
  }
}

async function* inFrames(records: AsyncIterable<Copied>): AsyncGenerator<PartInit> {
  let frame = { keys: [] as Uint8Array[], values: [] as Uint8Array[] };
  let bytes = 0;
  for await (const record of records) {
    frame.keys.push(record.key);
    frame.values.push(record.value);
    if ((bytes += record.key.length + record.value.length) < FRAME_BYTES) continue;
    yield { case: 'records', value: frame };
    frame = { keys: [], values: [] };
    bytes = 0;
  }
  if (bytes > 0) yield { case: 'records', value: frame };
}

function unrestorable(damaged: Buffer): WaybillError {
  const message = `The backup could not be restored: ${describeKey(damaged)} is malformed. Run "waybill store check".`;
  return new WaybillError('STORE_DAMAGED', message);
}

function omissionsOf({ security: { users, saved } }: Server): string[] {
  const needs = {
    'the user files': !users.isEmpty,
    'the certificates and keys': saved.tls,
    'the password of the keystore': saved.tls?.keystorePassword,
    'the password with which the server calls others': saved.login?.password,
  };
  return Object.entries(needs).flatMap(([what, needed]) => (needed ? [what] : []));
}
