import { cp } from 'node:fs/promises';
import { existsSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import { create, fromBinary } from '@bufbuild/protobuf';
import { SecurityRecordSchema } from '../../../gen/ts/waybill/storage/v1/security_pb.js';
import {
  type BrokerRecord,
  BrokerRecordSchema,
  ServerRecordSchema,
} from '../../../gen/ts/waybill/storage/v1/server_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { featuresOf } from '../../base/features.js';
import type { Log } from '../../base/log.js';
import { key, range } from '../../store/keys.js';
import { isPostgresUrl } from '../../store/postgres/url.js';
import type { Storage, Store } from '../../store/store.js';
import { fillNewStorage, type OfflineJob, withStore } from '../backup/new-storage.js';
import { RecordFormats } from '../record-formats.js';
import { BROKER_PREFIX, brokerStoreName, SERVER_STORE, UNFINISHED_STORE, unfinishedError } from '../server-store.js';
import { BrokerCheck } from './broker-check.js';
import { Examination, type Finding, NOBODY } from './findings.js';
import { decoded } from './records.js';
import type { Remains, StoreRemains } from './remains.js';

export interface CheckJob extends OfflineJob {
  readonly onProgress: (bytes: number) => void;
}

export interface Verdict {
  /** Empty if all is sound. */
  readonly findings: Finding[];
  brokers: number;
  /** The queued events that are sound, each counted once for each of its queues. */
  events: number;
}

const NOTHING: StoreRemains = {
  get: () => Promise.resolve(undefined),
  async *scan() {},
  close: () => Promise.resolve(),
};

/** Checks a stopped server's data, and changes none of it. With `salvageTo`, it also writes what is sound there. */
export async function checkData(location: string, salvageTo: string | undefined, job: CheckJob): Promise<Verdict> {
  const remains = await openRemains(location, job.log);
  try {
    if (remains.stores.length === 0)
      throw new WaybillError('FILE_NOT_FOUND', `${remains.location} has no Waybill data.`);
    if (remains.stores.includes(UNFINISHED_STORE)) throw unfinishedError(remains.location);
    const check = new ServerCheck(remains, job);
    if (salvageTo === undefined) await check.run(undefined);
    else await salvage(check, remains.location, salvageTo, job);
    return check.verdict;
  } finally {
    await remains.close();
  }
}

async function openRemains(location: string, log: Log): Promise<Remains> {
  if (!isPostgresUrl(location)) return (await import('./folder-remains.js')).openFolderRemains(location, log);
  return (await import('./database-remains.js')).openDatabaseRemains(location, log);
}

async function salvage(check: ServerCheck, from: string, to: string, job: CheckJob): Promise<void> {
  const folders = !isPostgresUrl(from) && !isPostgresUrl(to);
  if (folders && (resolve(to) + sep).startsWith(from + sep)) {
    throw new WaybillError('INVALID_ARGUMENT', `A salvage changes nothing in ${from}. Choose a folder outside it.`);
  }
  const entry = { code: 'SALVAGED', text: `The data was salvaged from ${from}.` };
  await fillNewStorage(to, job, entry, async (storage) => {
    await check.run(storage);
    const [config, copy] = [from, to].map((folder) => join(folder, 'config'));
    if (folders && existsSync(config) && !existsSync(copy)) {
      await cp(config, copy, { recursive: true, verbatimSymlinks: true });
    }
  });
}

export class ServerCheck {
  readonly verdict: Verdict = { findings: [], brokers: 0, events: 0 };
  private bytes = 0;

  constructor(
    private readonly remains: Remains,
    private readonly job: CheckJob,
  ) {}

  async run(target: Storage | undefined): Promise<void> {
    const brokers = await this.examine({ store: SERVER_STORE }, target, (exam) => this.checkServer(exam));
    for (const { id, name } of brokers) {
      const about = { store: brokerStoreName(id), broker: name };
      this.verdict.events += await this.examine(about, target, (exam) => new BrokerCheck(exam).run());
      this.verdict.brokers++;
    }
  }

  private async examine<Result>(
    about: Pick<Finding, 'store' | 'broker'>,
    target: Storage | undefined,
    check: (exam: Examination) => Promise<Result>,
  ): Promise<Result> {
    const said = new Set<string>();
    const report: Examination['report'] = (text, more) => {
      // One damaged block is met by the scan of each table that it holds.
      if (!said.has(text)) this.verdict.findings.push({ ...about, text, ...more });
      said.add(text);
    };
    const onRead = (bytes: number): void => {
      this.job.signal.throwIfAborted();
      this.job.onProgress((this.bytes += bytes));
    };
    const exists = this.remains.stores.includes(about.store);
    if (!exists) report('The whole store is missing.');
    const remains = exists ? await this.remains.open(about.store, report) : NOTHING;
    const run = async (copy?: Store): Promise<Result> => {
      const exam = new Examination(
        remains,
        report,
        onRead,
        copy && new RecordFormats(featuresOf(this.job)).watch(copy),
      );
      for await (const floor of exam.read(range('formatFloor'))) exam.keep(floor.key, floor.value);
      const result = await check(exam);
      await exam.flush();
      return result;
    };
    return (target ? withStore(target, about.store, run) : run()).finally(() => remains.close());
  }

  /** Returns the Brokers. */
  private async checkServer(exam: Examination): Promise<BrokerRecord[]> {
    const brokers = await this.findBrokers(exam);
    for (const broker of brokers) exam.keepMessage(key('broker', broker.id), BrokerRecordSchema, broker);
    for await (const record of exam.read(range('serverLog'))) exam.keep(record.key, record.value);

    const stored = await exam.remains.get(key('server'));
    const server = decoded(ServerRecordSchema, stored);
    if (!server && (stored || brokers.length > 0)) exam.report("The server's settings are lost.");
    const onlyBroker = brokers.length === 1 ? brokers[0].id : '';
    exam.keepMessage(key('server'), ServerRecordSchema, server ?? { defaultBrokerId: onlyBroker });

    for await (const record of exam.read(range('security'))) exam.keep(record.key, record.value);
    const security = decoded(SecurityRecordSchema, await exam.remains.get(key('security')));
    if (security?.settings?.adminAcl || this.verdict.findings.length === 0) {
      if (security) exam.keepMessage(key('security'), SecurityRecordSchema, security);
      return brokers;
    }
    // A damaged store cannot prove that it never had an ACL, and a secured server must not come back open.
    const settings = { ...security?.settings, $typeName: undefined, adminAcl: NOBODY };
    exam.keepMessage(key('security'), SecurityRecordSchema, { settings });
    exam.report(
      'An admin ACL may be lost. A salvage sets one that admits nobody: start with --recovery to replace it.',
    );
    return brokers;
  }

  /** Those that are listed, and those of which only the store is left. */
  private async findBrokers(exam: Examination): Promise<BrokerRecord[]> {
    const byStore = new Map<string, BrokerRecord>();
    for await (const { value } of exam.read(range('broker'))) {
      const record = fromBinary(BrokerRecordSchema, value);
      byStore.set(brokerStoreName(record.id), record);
    }
    for (const store of this.remains.stores) {
      if (!store.startsWith(BROKER_PREFIX) || byStore.has(store)) continue;
      const id = store.slice(BROKER_PREFIX.length);
      const record = decoded(BrokerRecordSchema, await exam.remains.get(key('broker', id)));
      const name = `salvaged-${id}`;
      if (!record) exam.report(`The Broker in ${store} has lost its name. A salvage calls it ${quote(name)}.`);
      byStore.set(store, record ?? create(BrokerRecordSchema, { id, name }));
    }
    // A transient one was being made or removed. But where commits are lost, so may be the one that finished making it.
    const doubtful = this.verdict.findings.length > 0;
    return [...byStore]
      .filter(([store, { transient }]) => !transient || (doubtful && this.remains.stores.includes(store)))
      .map(([, record]) => ({ ...record, transient: false }));
  }
}
