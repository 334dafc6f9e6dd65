import type { Published } from '../../client/index.js';
import { quote, WaybillError } from '../../base/errors.js';
import { counted } from '../output/text.js';

/** What became of the events of one `waybill publish`, and how that is told. */
export class Tally {
  private readonly counts = { queued: 0, unclaimed: 0, duplicate: 0, dropped: 0, scheduled: 0 };
  private firstScheduledId: string | undefined;
  private confirmed = 0;

  constructor(
    private readonly type: string,
    private readonly flags: { to?: string; sequence?: number; idempotencyField?: string },
    private readonly onConfirmed: (count: number) => void,
  ) {}

  add({ outcome, eventId }: Published): void {
    if (outcome === 'scheduled') this.firstScheduledId ??= eventId;
    this.counts[outcome]++;
    this.onConfirmed(++this.confirmed);
  }

  json(): object {
    const { type, confirmed, nextSequence } = this;
    const { queued, unclaimed, duplicate: duplicates, dropped } = this.counts;
    const schedule = this.firstScheduledId && { scheduled: this.counts.scheduled, firstEventId: this.firstScheduledId };
    return {
      type,
      confirmed,
      published: confirmed - duplicates,
      queued,
      unclaimed,
      duplicates,
      dropped,
      ...schedule,
      nextSequence,
    };
  }

  summary(): string {
    const { to, idempotencyField } = this.flags;
    const { unclaimed, duplicate, dropped, scheduled } = this.counts;
    if (this.confirmed === 0) return 'Published 0 events: the input has none.';
    const lines = [`Published ${counted(this.confirmed - duplicate, 'event')} of ${this.type}.`];
    const remark = (count: number, text: string): unknown =>
      count > 0 && lines.push(`${count.toLocaleString('en-US')} ${text}`);
    remark(scheduled, `scheduled, ${scheduled === 1 ? 'with' : 'the first with'} the id ${this.firstScheduledId}.`);
    remark(unclaimed, `unclaimed: ${to ? `there is no client ${quote(to)}` : 'no subscription matched'}.`);
    remark(dropped, `dropped: the group of ${quote(to ?? '')} may not receive this type.`);
    remark(
      duplicate,
      `${duplicate === 1 ? 'duplicate' : 'duplicates'}, not queued again: the ${idempotencyField === undefined ? 'sequence number' : 'idempotency key'} was used before.`,
    );
    if (this.nextSequence) lines.push(`The events that follow these start at --sequence ${this.nextSequence}.`);
    return lines.join('\n');
  }

  /** The error that ends the command early, with how far it got. */
  stoppedBy({ reason, message, metadata }: WaybillError): WaybillError {
    const { confirmed, flags } = this;
    const count = `${counted(confirmed, 'event')} ${confirmed === 1 ? 'was' : 'were'} confirmed.`;
    const cure = flags.sequence
      ? ' Run it again with the same --sequence, and none of them is queued twice.'
      : flags.idempotencyField === undefined
        ? ''
        : ' Run it again, and none of them is queued twice.';
    return new WaybillError(reason, `${message}\n${count}${confirmed > 0 ? cure : ''}`, {
      ...metadata,
      confirmed: `${confirmed}`,
    });
  }

  private get nextSequence(): number | undefined {
    return this.flags.sequence && this.flags.sequence + this.confirmed;
  }
}
