import { create, type Message } from '@bufbuild/protobuf';
import {
  ConfigAction,
  type ConfigChange,
  ConfigChangeSchema,
  type ConfigPlan,
  ConfigPlanSchema,
  type ConfigProblem,
} from '../../gen/ts/waybill/v1/config_pb.js';
import { MiB } from '../base/limits.js';
import type { Edit } from '../broker/catalog/catalog.js';
import type { RevokedCounts } from '../broker/clients/revocation.js';
import type { Block } from './block.js';
import { difference } from './difference.js';

const LISTED_BYTES = 2 * MiB;
const COUNTERS = {
  [ConfigAction.CREATE]: 'created',
  [ConfigAction.UPDATE]: 'updated',
  [ConfigAction.DESTROY]: 'destroyed',
} as const;

export interface Subject {
  readonly kind: string;
  readonly name?: string;
  readonly broker?: string;
}

/** Gathers what the steps of an apply do. */
export class Plan {
  private readonly totals = create(ConfigPlanSchema);
  private readonly changes: ConfigChange[] = [];

  create(subject: Subject, details?: string[]): void {
    this.add(ConfigAction.CREATE, subject, details);
  }

  update(subject: Subject, details: string[]): void {
    this.add(ConfigAction.UPDATE, subject, details);
  }

  destroy(subject: Subject, queuedEvents = 0, details: string[] = []): void {
    this.add(ConfigAction.DESTROY, subject, details, BigInt(queuedEvents));
  }

  /**
   * Notes a record that comes, goes or differs.
   *
   * @param effects What a difference does to others.
   */
  edit(
    subject: Subject,
    block: Block,
    edit: { before?: Message; after?: Message },
    queuedEvents = 0,
    effects: string[] = [],
  ): void {
    if (!edit.after) this.destroy(subject, queuedEvents, effects);
    else if (!edit.before) this.create(subject);
    else this.update(subject, [...difference(block, edit.before, edit.after), ...effects]);
  }

  /** Notes a client group that differs, and with it the queued events that it may no longer receive. */
  revoke(subject: Subject, block: Block, { before, after }: Required<Edit<Message>>, counts: RevokedCounts): void {
    const fates = { 'become dead letters': counts.deadLetters, 'are dropped': counts.dropped };
    const lines = Object.entries(fates).flatMap(([fate, count]) =>
      count > 0 ? [`queued events that it may no longer receive ${fate}: ${count}`] : [],
    );
    this.add(ConfigAction.UPDATE, subject, [...difference(block, before, after), ...lines], BigInt(counts.dropped));
  }

  leave(count = 1): void {
    this.totals.unchanged += count;
  }

  /** What cannot be undone comes first, so that it is never what a long plan leaves out. */
  finish(warnings: ConfigProblem[]): ConfigPlan {
    const ordered = this.changes.toSorted(
      (a, b) => a.action - b.action || Number(b.destroyedEvents - a.destroyedEvents),
    );
    let room = LISTED_BYTES;
    const fits = ({ name, broker, details }: ConfigChange): boolean =>
      (room -= 32 + Buffer.byteLength(name + broker + details.join('   '))) >= 0;
    const end = ordered.findIndex((change) => !fits(change));
    return { ...this.totals, changes: end < 0 ? ordered : ordered.slice(0, end), warnings };
  }

  private add(action: keyof typeof COUNTERS, subject: Subject, details: string[] = [], destroyedEvents = 0n): void {
    this.totals[COUNTERS[action]]++;
    this.totals.destroyedEvents += destroyedEvents;
    this.changes.push(create(ConfigChangeSchema, { ...subject, action, details, destroyedEvents }));
  }
}
