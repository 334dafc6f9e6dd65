import type { MessageInitShape } from '@bufbuild/protobuf';
import { EventFormat } from '../../../gen/ts/waybill/v1/event_pb.js';
import { EventTypeService } from '../../../gen/ts/waybill/v1/event_type_service_pb.js';
import type { BrowsedEvent, QueuePage } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { type BrowseQueueRequestSchema, QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { Schema } from '../../schema/schema.js';
import type { Cli } from '../cli.js';
import { counted } from '../output/text.js';

const PAGE_EVENTS = 1000;

type Request = Omit<MessageInitShape<typeof BrowseQueueRequestSchema>, '$typeName'>;

/** The pages of a queue, up to a number of events. With `wait` in the request, it goes on until it is aborted. */
export async function* pagesOf(
  cli: Cli,
  request: Request,
  count = Infinity,
  signal?: AbortSignal,
): AsyncGenerator<QueuePage> {
  let unfit = 0n;
  for (let pageToken = '', left = count; left > 0;) {
    const pageSize = Math.min(left, PAGE_EVENTS);
    const reply = await cli.service(QueueService).browseQueue({ ...request, pageToken, pageSize }, { signal });
    const page = reply.page!;
    yield page;
    left -= page.events.length;
    unfit += page.unfit;
    pageToken = reply.resumeToken;
    if (page.atEnd && !request.wait) break;
  }
  noteUnfit(cli, unfit);
}

export function noteUnfit(cli: Cli, unfit: bigint): void {
  if (unfit > 0n)
    cli.note(`Passed over ${counted(unfit, 'event')} of another revision, which the filter does not fit.`);
}

export async function eventAt(cli: Cli, queue: string, receipt: bigint): Promise<BrowsedEvent> {
  const { page } = await cli.service(QueueService).browseQueue({ queue, receipt, format: EventFormat.FIELDS });
  return page!.events[0];
}

/** The schemas of a Broker's types, each fetched once. */
export class Schemas {
  private readonly known = new Map<string, Promise<Schema>>();

  constructor(private readonly cli: Cli) {}

  /** @param revision Empty: the type as it is now. */
  of(name: string, revision = ''): Promise<Schema> {
    const key = `${name}@${revision}`;
    if (!this.known.has(key)) {
      const fetched = this.cli.service(EventTypeService).getEventType({ name, revision });
      this.known.set(
        key,
        fetched.then(({ eventType }) => Schema.of(eventType!)),
      );
    }
    return this.known.get(key)!;
  }
}
