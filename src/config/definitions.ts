import { equals, type Message } from '@bufbuild/protobuf';
import { BrokerSettingsSchema } from '../../gen/ts/waybill/v1/broker_pb.js';
import type { ClientGroup } from '../../gen/ts/waybill/v1/client_group_pb.js';
import type { BrokerConfiguration } from '../../gen/ts/waybill/v1/config_pb.js';
import type { Conflict } from '../../gen/ts/waybill/v1/conflict_pb.js';
import { quote } from '../base/errors.js';
import { TimeSlice } from '../base/time-slice.js';
import { systemScheduler } from '../base/scheduler.js';
import type { Broker } from '../broker/broker.js';
import type { Diff, Draft, Outcome } from '../broker/catalog/catalog.js';
import { checkBrokerSettings } from '../broker/settings.js';
import type { Work } from '../queue/index.js';
import { Block, type Member, setValue, valueOf } from './block.js';
import { checkClientLasts } from './check.js';
import { describeItem } from './difference.js';
import { combine } from './merge.js';
import { warnOfNumbering } from './numbering-warning.js';
import { attemptOn } from './places.js';
import { labelOf } from './printer.js';
import { CLIENTS, exported, GROUPS, RECORD_KINDS, type RecordKind, TYPES } from './record-kinds.js';
import type { BrokerSection, Job } from './section.js';
import { shortened } from './source.js';

const SETTINGS = Block.of(BrokerSettingsSchema);

/** A Broker's settings, event types, groups and clients. They change together, in one commit. */
export const definitions: BrokerSection = {
  export({ catalog, settings }, into) {
    into.settings = settings.current;
    into.eventTypes = exported(TYPES, TYPES.all(catalog));
    into.clientGroups = exported(GROUPS, GROUPS.all(catalog));
    into.clients = exported(CLIENTS, CLIENTS.all(catalog));
  },
  apply: (broker, wanted, job) => new DefinitionsChange(broker, wanted, job).run(),
};

/** A record of the file, and what it makes of the Broker's record as that was last seen. */
interface Entry {
  readonly wanted: Message;
  current: Message | undefined;
  next: Message;
}

class DefinitionsChange {
  private readonly entries = new Map(RECORD_KINDS.map((kind) => [kind, new Map<string, Entry>()]));
  /** The lengths of the queues that may go, which cannot be asked for afterwards. */
  private readonly queueLengths = new Map<string, number>();
  private readonly slice = new TimeSlice(systemScheduler);

  constructor(
    private readonly broker: Broker,
    private readonly wanted: BrokerConfiguration,
    private readonly job: Job,
  ) {}

  async run(): Promise<void> {
    const { broker, job, wanted } = this;
    const { source } = job;
    const { catalog } = broker;
    // Merging is done here, at leisure. The edit cannot pause, and redoes only what has changed meanwhile.
    for (const [kind, entries] of this.entries) {
      await this.slice.each(kind.listIn(wanted), (record) => {
        const current = kind.find(catalog, kind.nameOf(record));
        entries.set(kind.nameOf(record), { wanted: record, current, next: this.merged(kind, current, record) });
      });
    }
    await this.slice.each(wanted.clients, (client) => {
      const group = this.entries.get(GROUPS)!.get(client.group)?.next as ClientGroup | undefined;
      if (catalog.client(client.id)?.temporary) {
        const fault = `The client ${quote(client.id)} exists as a temporary one, which ends with its last session`;
        source.error(source.offsetOf(client), `${fault}. Destroy or disconnect it first.`, 'WRONG_STATE');
      } else checkClientLasts(source, client, group ?? catalog.group(client.group));
      if (client.id === '') source.error(source.offsetOf(client), 'A client in a file needs an id.', 'INVALID_NAME');
    });
    const { conflicts, diff } = await this.attempt();
    await this.slice.each(conflicts, (conflict) => this.report(conflict));
    if (source.errorCount > 0) return;
    await this.describe(diff);
    const changed = new Map(diff.types.map(({ after }) => [after?.name, after]));
    await this.slice.each(wanted.eventTypes, (type) => {
      const result = changed.get(type.name) ?? catalog.type(type.name)?.record;
      if (result && this.entries.get(TYPES)!.get(type.name)!.current) warnOfNumbering(source, type, result);
    });
    this.warnOfDeadLetterClients(diff);
  }

  private warnOfDeadLetterClients({ clients }: Diff): void {
    const { source } = this.job;
    const changed = new Map(clients.map(({ before, after }) => [(after ?? before)!.id, after]));
    for (const { wanted, current, next } of this.entries.get(GROUPS)!.values()) {
      const id = (next as ClientGroup).deadLetterClient;
      const isNews = changed.has(id) || id !== (current as ClientGroup | undefined)?.deadLetterClient;
      if (id === '' || !isNews || (changed.has(id) ? changed.get(id) : this.broker.catalog.client(id))) continue;
      source.warn(
        source.offsetOf(wanted),
        `There is no dead-letter client ${quote(id)}. Until it is created, expired events are dropped.`,
      );
    }
  }

  private attempt(): Promise<Outcome> {
    const { source, force, caller } = this.job;
    const stage = this.planSettings();
    const dryRun = this.job.dryRun || source.errorCount > 0;
    return this.broker.catalog.attempt((draft) => this.edit(draft), { force, dryRun, caller, stage });
  }

  private merged(kind: RecordKind, current: Message | undefined, wanted: Message): Message {
    const { source, replace } = this.job;
    if (current && kind.settable && kind.isExempt(current)) return this.mergedBuiltIn(kind, current, wanted);
    const onKept = (member: Member, items: unknown[]): void => {
      const more = items.length > 1 ? ` and ${items.length - 1} more` : '';
      const kept = `${member.keyword} ${shortened(describeItem(member, items[0]))}${more}`;
      const message = `${kind.keyword} ${labelOf(kind.block, wanted)} keeps ${kept}, which the file does not have.`;
      source.warn(source.offsetOf(wanted), `${message} Replace instead of merging to remove that.`);
    };
    return combine(kind.block, current, wanted, { source, replace, onKept });
  }

  /** What the file leaves out of a built-in record is kept. If it states more than may be set, the catalog refuses. */
  private mergedBuiltIn({ block, settable }: RecordKind, current: Message, wanted: Message): Message {
    const { source, replace } = this.job;
    const next = { ...current };
    const combined = combine(block, current, wanted, { source, replace });
    for (const { field } of block.members) {
      if (field.localName === settable || source.states(wanted, field)) setValue(next, field, valueOf(combined, field));
    }
    return next;
  }

  private planSettings(): ((work: Work) => void) | undefined {
    const { broker, job } = this;
    const { settings } = this.wanted;
    if (!settings) return undefined;
    const before = broker.settings.current;
    const after = combine(SETTINGS, before, settings, job);
    if (equals(BrokerSettingsSchema, before, after)) return undefined;
    attemptOn(job.source, BrokerSettingsSchema, settings, () => checkBrokerSettings(after));
    job.plan.edit({ kind: 'broker', name: broker.name }, SETTINGS, { before, after });
    return (work) => {
      const { current } = broker.settings;
      broker.settings.set(work, current === before ? after : combine(SETTINGS, current, settings, job));
    };
  }

  private edit(draft: Draft): void {
    for (const [kind, entries] of this.entries) {
      for (const [name, entry] of entries) {
        const current = kind.get(draft, name);
        if (current !== entry.current)
          Object.assign(entry, { current, next: this.merged(kind, current, entry.wanted) });
        kind.put(draft, entry.next);
      }
    }
    if (this.job.prune) this.prune(draft);
  }

  private prune(draft: Draft): void {
    const { catalog, clients } = this.broker;
    for (const [kind, entries] of this.entries) {
      for (const record of kind.all(catalog)) {
        const name = kind.nameOf(record);
        if (!entries.has(name) && !kind.isExempt(record)) kind.delete(draft, name);
      }
    }
    for (const { record, queue } of clients.all()) if (queue.length > 0) this.queueLengths.set(record.id, queue.length);
  }

  private report({ kind: resource, name, metadata, message, reason, forceable }: Conflict): void {
    const { source, force } = this.job;
    if (source.full) return;
    const placeOf = (kind: RecordKind | undefined, key: string | undefined): number | undefined => {
      const entry = kind && key !== undefined ? this.entries.get(kind)!.get(key) : undefined;
      return entry && kind!.place(source, entry.wanted, metadata);
    };
    // What is pruned is not in the file, but what still uses it may be.
    const own = RECORD_KINDS.find((kind) => kind.resource === resource);
    const offset = placeOf(own, name) ?? placeOf(CLIENTS, metadata.client) ?? placeOf(GROUPS, metadata.group);
    if (forceable && force) source.warn(offset, `Forced: ${message}`);
    else source.error(offset, forceable ? `${message} Force the change (--force) to go ahead.` : message, reason);
  }

  private async describe(diff: Diff): Promise<void> {
    const { plan } = this.job;
    const revoked = await this.broker.revocations.countsOf(diff);
    for (const [kind, entries] of this.entries) {
      const untouched = new Set(entries.keys());
      await this.slice.each(kind.editsIn(diff), (edit) => {
        const name = kind.nameOf((edit.after ?? edit.before)!);
        const queued = kind === CLIENTS ? this.queueLengths.get(name) : 0;
        const subject = { kind: kind.keyword, name, broker: this.broker.name };
        const [{ before, after }, counts] = [edit, kind === GROUPS && revoked.get(name)];
        if (counts && before && after) plan.revoke(subject, kind.block, { before, after }, counts);
        else plan.edit(subject, kind.block, edit, queued, kind.effectsOf?.(edit, this.broker.catalog));
        untouched.delete(name);
      });
      plan.leave(untouched.size);
    }
  }
}
