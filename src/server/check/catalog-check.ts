import { fromBinary } from '@bufbuild/protobuf';
import { type ClientGroup, ClientGroupSchema, LifeCycle } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import { ClientSchema, type Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import { StorageType } from '../../../gen/ts/waybill/v1/common_pb.js';
import { EventTypeSchema } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { TYPE_LIST_NAMES } from '../../broker/catalog/group-rules.js';
import { DEEP_READ } from '../../base/deep-read.js';
import { quote } from '../../base/errors.js';
import { compileFilter } from '../../filter/filter.js';
import { Schema } from '../../schema/schema.js';
import { isWildcard } from '../../schema/type-names.js';
import { key, range } from '../../store/keys.js';
import { type Examination, NOBODY } from './findings.js';
import { attempt, describeKey } from './records.js';

/** The group of the clients that stand in for lost ones. */
export const SALVAGED_GROUP = 'salvaged';

/** Checks a Broker's types, groups and clients against each other. */
export class CatalogCheck {
  /** Whether each client's queue is guaranteed, by its id. */
  readonly clients = new Map<string, boolean>();
  private readonly types = new Map<string, Schema>();
  private readonly revisions = new Map<string, Schema>();
  private readonly groups = new Map<string, Pick<ClientGroup, 'storageType'>>();

  constructor(private readonly exam: Examination) {}

  async run(): Promise<void> {
    await this.readTypes('eventType');
    await this.readTypes('revision');
    await this.readGroups();
    await this.readClients();
  }

  schemaOf(type: string, revision: string): Schema | undefined {
    return this.revisions.get(`${type} ${revision}`);
  }

  /** Gives a queue that has lost its client another, so that an administrator can reach its events. */
  standIn(id: string): void {
    this.ensureGroup(SALVAGED_GROUP);
    this.clients.set(id, true);
    this.exam.keepMessage(key('client', id), ClientSchema, { id, group: SALVAGED_GROUP });
  }

  private async readTypes(table: 'eventType' | 'revision'): Promise<void> {
    for await (const record of this.exam.read(range(table))) {
      const schema = Schema.of(fromBinary(EventTypeSchema, record.value, DEEP_READ));
      if (!schema.name || !attempt(() => schema.root)) {
        this.exam.report(`The definition of ${describeKey(record.key)} makes no sense, and is lost.`);
        continue;
      }
      if (table === 'eventType') this.types.set(schema.name, schema);
      this.revisions.set(`${schema.name} ${schema.revision}`, schema);
      this.exam.keep(record.key, record.value);
    }
  }

  private async readGroups(): Promise<void> {
    for await (const record of this.exam.read(range('group'))) {
      const group = fromBinary(ClientGroupSchema, record.value);
      const listed = new Set(TYPE_LIST_NAMES.flatMap((list) => group[list]));
      for (const type of [...listed].filter((name) => !this.types.has(name))) {
        this.exam.report(`The group ${quote(group.name)} lists the type ${quote(type)}, which is lost.`);
        for (const list of TYPE_LIST_NAMES) group[list] = group[list].filter((name) => name !== type);
      }
      this.groups.set(group.name, group);
      this.exam.keepMessage(record.key, ClientGroupSchema, group);
    }
  }

  private async readClients(): Promise<void> {
    for await (const record of this.exam.read(range('client'))) {
      const client = fromBinary(ClientSchema, record.value, DEEP_READ);
      if (this.ensureGroup(client.group)) {
        this.exam.report(`The group ${quote(client.group)} is lost. A salvage makes one that admits nobody.`);
      }
      client.subscriptions = client.subscriptions.filter((subscription) => {
        if (this.fits(subscription)) return true;
        const text = `The subscription of ${quote(client.id)} to ${quote(subscription.type)} fits no type, and is lost.`;
        this.exam.report(text, { queue: client.id });
        return false;
      });
      this.clients.set(client.id, this.groups.get(client.group)!.storageType !== StorageType.VOLATILE);
      this.exam.keepMessage(record.key, ClientSchema, client);
    }
  }

  private fits({ type, filter }: Subscription): boolean {
    const schema = this.types.get(type);
    return (isWildcard(type) || schema !== undefined) && attempt(() => compileFilter(filter, schema)) !== undefined;
  }

  /** Returns whether the group had to be made. */
  private ensureGroup(name: string): boolean {
    if (this.groups.has(name)) return false;
    const group = {
      name,
      description: 'Made by a salvage.',
      lifeCycle: LifeCycle.EXPLICIT_DESTROY,
      storageType: StorageType.GUARANTEED,
      acl: NOBODY,
    };
    this.groups.set(name, group);
    this.exam.keepMessage(key('group', name), ClientGroupSchema, group);
    return true;
  }
}
