import { create, type JsonObject, mergeFromJson, toBinary } from '@bufbuild/protobuf';
import type { Command } from 'commander';
import { stringify } from 'lossless-json';
import { isDeepStrictEqual } from 'node:util';
import {
  type Envelope,
  EnvelopeSchema,
  EventSchema,
  type QueuedEvent,
  QueuedEventSchema,
} from '../../../gen/ts/waybill/v1/event_pb.js';
import { QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { hasReason, messageOf, quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { formatDate, parseDate } from '../../schema/dates.js';
import type { Schema } from '../../schema/schema.js';
import { wholeNumber } from '../arguments.js';
import { type Cli, examples } from '../cli.js';
import { eventJson } from '../output/event-json.js';
import { placed, readEvents } from '../files/event-file.js';
import { type Input, openInput } from '../files/input.js';
import { pagesOf, Schemas } from './queue-events.js';
import { type FilterFlags, filtersOf, repairVerb, type SessionFlag, verb, withFilters } from './queue-options.js';
import { counted, jsonText } from '../output/text.js';

const BATCH_EVENTS = 1000;

type LoadFlags = SessionFlag & { skip?: number };

export function addDumpCommands(queue: Command, cli: Cli): void {
  withFilters(verb(queue, 'dump', 'Write a queue to stdout as JSON Lines, with all that "queue load" needs'))
    .addHelpText('after', examples('waybill queue dump billing > billing.jsonl'))
    .action((id: string, flags: FilterFlags) => dump(cli, id, flags));

  repairVerb(queue, 'load', 'Append the events of a dump to a queue')
    .argument('[file]', 'what "queue dump" wrote (default: stdin)')
    .option('--skip <n>', 'pass over this many events, to go on after a failure', wholeNumber(0))
    .addHelpText('after', examples('waybill queue load billing billing.jsonl'))
    .action((id: string, path: string | undefined, flags: LoadFlags) => load(cli, id, path, flags));
}

async function dump(cli: Cli, queue: string, flags: FilterFlags): Promise<void> {
  const schemas = new Schemas(cli);
  const progress = cli.io.stdout.isTTY ? undefined : cli.progress('Dumping', 0, 'events');
  let examined = 0;
  for await (const page of pagesOf(cli, { queue, filters: filtersOf(flags) })) {
    let lines = '';
    for (const { queued } of page.events) {
      const { type, revision } = queued!.event!;
      lines += `${jsonText(dumped(queued!, await schemas.of(type, revision)))}\n`;
    }
    await cli.out.write(lines);
    progress?.update((examined += Number(page.examined)), Number(page.queueLength));
  }
}

/** The payload itself is added only if its fields would not bring it back, as when it has some that its type lacks. */
function dumped(queued: QueuedEvent, schema: Schema): object {
  const { body, revision } = queued.event!;
  const payload = Buffer.from(body.case === 'payload' ? body.value : []);
  const fields = schema.decode(payload);
  const exact = encodesTo(schema, fields, payload);
  return { ...eventJson(queued, fields), revision, payload: exact ? undefined : payload.toString('base64') };
}

/** Judged on the printed fields: a zero loses its sign there, and a `Duration` out of its range is refused. */
function encodesTo(schema: Schema, fields: JsonObject, payload: Buffer): boolean {
  try {
    return schema.encode(JSON.parse(JSON.stringify(fields))).equals(payload);
  } catch (error) {
    if (hasReason(error, 'INVALID_EVENT')) return false;
    throw error;
  }
}

async function load(
  cli: Cli,
  queue: string,
  path: string | undefined,
  { session, skip = 0 }: LoadFlags,
): Promise<void> {
  const input = await openInput(path, cli.io.stdin);
  cli.defer(() => input.close());
  const schemas = new Schemas(cli);
  let total = 0;
  // A file is read twice, so that a bad line is found before anything is loaded.
  if (input.size !== undefined) for await (const events of batchesIn(input, schemas, skip)) total += events.length;

  const progress = cli.progress('Loading', total, 'events');
  const interrupted = cli.interruption();
  let loaded = 0;
  try {
    for await (const events of batchesIn(input, schemas, skip, interrupted)) {
      interrupted.throwIfAborted();
      await cli.service(QueueService).loadEvents({ session, queue, events });
      progress.update((loaded += events.length));
    }
  } catch (cause) {
    const { reason, message, metadata } = interrupted.aborted
      ? new WaybillError('CANCELLED', 'Interrupted.')
      : WaybillError.from(cause);
    const doubt = hasReason(cause, 'UNREACHABLE', 'COMMIT_UNKNOWN') ? ', and perhaps one batch more' : '';
    const state = `Loaded ${counted(loaded, 'event')}${doubt}.${loaded > 0 ? ` Go on with --skip ${skip + loaded}.` : ''}`;
    throw new WaybillError(reason, `${message}\n${state}`, { ...metadata, loaded: String(loaded) }, { cause });
  }
  progress.stop();
  await cli.out.result(`Loaded ${counted(loaded, 'event')}.`, { loaded });
}

async function* batchesIn(
  input: Input,
  schemas: Schemas,
  skip: number,
  signal?: AbortSignal,
): AsyncGenerator<QueuedEvent[]> {
  let batch: QueuedEvent[] = [];
  let bytes = 0;
  let seen = 0;
  for await (const { line, place } of readEvents(input, (line, place) => ({ line, place }), { signal })) {
    if (++seen <= skip) continue;
    const event = await restored(line, schemas).catch((error: unknown) => {
      throw placed(input.name, place, error instanceof WaybillError ? error : new Error(messageOf(error)));
    });
    batch.push(event);
    bytes += toBinary(QueuedEventSchema, event).length;
    if (batch.length < BATCH_EVENTS && bytes < LIMITS.replyBytes) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

async function restored(line: Record<string, unknown>, schemas: Schemas): Promise<QueuedEvent> {
  const { type, revision = '', fields, payload } = line;
  if (typeof type !== 'string' || typeof revision !== 'string' || fields === undefined) {
    const cure = 'For bare fields, use "waybill queue insert"';
    throw new WaybillError('INVALID_EVENT', `A line of a dump needs a "type" and "fields". ${cure}.`);
  }
  // A dump from another Broker may name a revision that this one never had.
  const schema = await schemas.of(type, revision).catch((error: unknown) => {
    if (hasReason(error, 'EVENT_TYPE_NOT_FOUND')) return schemas.of(type);
    throw error;
  });
  const hasBytes = typeof payload === 'string' && revision === schema.revision;
  const value = hasBytes ? payloadOf(schema, fields, Buffer.from(payload, 'base64')) : schema.encode(fields);
  const { envelope, queued } = restoredEnvelope(line.envelope);
  queued.event = create(EventSchema, { type, revision: schema.revision, envelope, body: { case: 'payload', value } });
  return queued;
}

/** Fields that were edited in the file win over the bytes. */
function payloadOf(schema: Schema, fields: unknown, original: Buffer): Buffer {
  const shown = schema.decode(original);
  if (stringify(fields) === JSON.stringify(shown)) return original;
  const encoded = schema.encode(fields);
  return isDeepStrictEqual(shown, schema.decode(encoded)) ? original : encoded;
}

/** A printed envelope holds the fields of two messages. They are read one by one, so that an error can name its own. */
function restoredEnvelope(printed: unknown): { envelope: Envelope; queued: QueuedEvent } {
  const envelope = create(EnvelopeSchema);
  const queued = create(QueuedEventSchema);
  if (typeof (printed ?? {}) !== 'object' || Array.isArray(printed)) {
    throw new WaybillError('INVALID_EVENT', 'The "envelope" must be an object. Mend it, or leave it out.');
  }
  for (const [name, value] of Object.entries((printed ?? {}) as JsonObject)) {
    // A tool that rewrites the dates in a dump rewrites these too.
    const instant = name.endsWith('Time') && typeof value === 'string' ? parseDate(value) : undefined;
    const member = { [name]: instant ? formatDate(instant) : value };
    try {
      mergeFromJson(EnvelopeSchema, envelope, member, { ignoreUnknownFields: true });
      mergeFromJson(QueuedEventSchema, queued, member, { ignoreUnknownFields: true });
    } catch (cause) {
      const message = `The envelope's ${quote(name)} cannot be read: ${messageOf(cause)}. Mend it, or leave it out.`;
      throw new WaybillError('INVALID_EVENT', message, { field: `envelope.${name}` }, { cause });
    }
  }
  return { envelope, queued };
}
