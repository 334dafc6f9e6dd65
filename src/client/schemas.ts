import { EventTypeService } from '../../gen/ts/waybill/v1/event_type_service_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { Schema } from '../schema/schema.js';
import type { Channel } from '../transport/channel.js';

/** A type's definition is fetched again after this long, and is not used for publishing after twice as long. */
const REFRESH_MS = 2000;

/** One revision of a type, shared by all the events that were published under it. */
export class Revision {
  /** Unset until it is loaded. An error is kept for whoever asks for fields: the payload is of use without them. */
  schema?: Schema | WaybillError;

  constructor(
    readonly type: string,
    readonly id: string,
  ) {}
}

/** What the SDK has learned of a Broker's event types, to encode and decode fields itself. */
export class Schemas {
  private readonly latest = new Map<string, { schema?: Schema; fetchedMs: number; askedMs: number }>();
  private readonly revisions = new Map<string, Revision>();

  constructor(private readonly channel: Channel) {}

  /** The type as it was a moment ago, if that is known. It never waits: it fetches for the next caller. */
  current(type: string): Schema | undefined {
    const now = this.channel.environment.clock.monotonic();
    const known = this.latest.get(type) ?? { fetchedMs: -Infinity, askedMs: -Infinity };
    if (now - known.askedMs > REFRESH_MS) {
      known.askedMs = now;
      this.latest.set(type, known);
      this.fetch(type, '').then(
        (schema) => Object.assign(known, { schema, fetchedMs: now }),
        () => this.latest.delete(type),
      );
    }
    return now - known.fetchedMs <= 2 * REFRESH_MS ? known.schema : undefined;
  }

  revision(type: string, id: string): Revision {
    const key = `${id} ${type}`;
    let revision = this.revisions.get(key);
    if (!revision) this.revisions.set(key, (revision = new Revision(type, id)));
    return revision;
  }

  /** Throws only what may pass, such as a lost connection. */
  async load(revisions: Iterable<Revision>): Promise<void> {
    for (const revision of revisions) {
      revision.schema ??= await this.fetch(revision.type, revision.id).catch((thrown: unknown) => {
        const error = WaybillError.from(thrown);
        if (error.retryable) throw error;
        // Only the events at hand keep the error. Later ones ask again.
        this.revisions.delete(`${revision.id} ${revision.type}`);
        return error;
      });
    }
  }

  private async fetch(name: string, revision: string): Promise<Schema> {
    const { eventType } = await this.channel.service(EventTypeService).getEventType({ name, revision });
    if (!eventType) throw new WaybillError('EVENT_TYPE_NOT_FOUND', `The server did not describe ${quote(name)}.`);
    return Schema.of(eventType);
  }
}
