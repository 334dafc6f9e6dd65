import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { RawStream } from '../transport/network.js';
import { WireWriter } from '../base/wire.js';
import type { Inbox } from './inbox.js';
import type { ReceivedEvent } from './received-event.js';
import type { Settler } from './settler.js';

const [SESSION, CREDIT] = [2, 6];

/** One Consume stream and the events that it has fetched ahead. It lasts no longer than its session. */
export class Feed {
  private readonly settler: Settler;
  private readonly stream: RawStream;
  private readonly batches: { events: ReceivedEvent[]; bytes: number }[] = [];
  /** How many events of the first batch have been taken. */
  private at = 0;
  private bytes = 0;
  /** Credit that was granted for events which have not been taken. */
  private ahead = 0;
  /** Look-ups of revisions. No event is taken while one runs. */
  private loading = 0;
  private draining = false;
  private readonly ended: Promise<void>;

  /**
   * @param left The most events to fetch in all.
   * @param onChange Called when there may be events to take, or with the error that broke the stream.
   */
  constructor(
    private readonly inbox: Inbox,
    private readonly prefetch: number,
    private left: number,
    private readonly onChange: (error?: WaybillError) => void,
  ) {
    this.settler = inbox.settler;
    let markEnded: () => void;
    this.ended = new Promise((resolve) => (markEnded = resolve));
    this.stream = inbox.session.channel.open(EventService.method.consume, {
      onMessage: (response) => this.arrive(response),
      onEnd: (error) => {
        markEnded();
        if (error || !this.draining) this.broke(error ?? new WaybillError('UNREACHABLE', 'The stream was ended.'));
      },
    });
    this.stream.write(new WireWriter().string(SESSION, this.settler.token).number(CREDIT, this.grant()).finish());
  }

  /** Whether events have come that cannot be taken just yet. */
  get busy(): boolean {
    return this.loading > 0;
  }

  takeOne(): ReceivedEvent | undefined {
    const batch = this.batches[0];
    if (!batch || this.busy) return undefined;
    const event = batch.events[this.at];
    this.took(1);
    return event;
  }

  takeBatch(): ReceivedEvent[] | undefined {
    const batch = this.batches[0];
    if (!batch || this.busy) return undefined;
    const events = batch.events.slice(this.at);
    this.took(events.length);
    return events;
  }

  /** Stops the flow, waits for what is on its way, and returns all that was not taken, with no failure counted. */
  async drain(): Promise<void> {
    this.draining = true;
    this.stream.end();
    this.stream.resume();
    await this.ended;
    const unseen = this.batches.splice(0).flatMap(({ events }) => events);
    const receipts = unseen.slice(this.at).map((event) => event.receipt);
    for (let i = 0; i < receipts.length; i += LIMITS.batchEvents) {
      const some = receipts.slice(i, i + LIMITS.batchEvents);
      this.settler.settle(0, { giveBack: [{ receipts: some, fate: { case: 'unseen', value: true } }] });
    }
    await this.settler.flush();
  }

  /** For when the session is over, and the server has taken its events back. */
  abandon(): void {
    this.batches.length = 0;
    this.stream.cancel();
  }

  private arrive(response: Buffer): void {
    const { events, unknown } = this.inbox.read(response, this.settler);
    if (events.length === 0) return;
    this.batches.push({ events, bytes: response.length });
    this.bytes += response.length;
    if (this.draining) return;
    if (this.bytes > LIMITS.sdkPrefetchBytes) this.stream.pause();
    if (unknown.size === 0) return this.onChange();
    this.loading++;
    this.inbox.schemas.load(unknown).then(
      () => {
        this.loading--;
        this.onChange();
      },
      (error: unknown) => this.broke(WaybillError.from(error)),
    );
  }

  private took(count: number): void {
    const [batch] = this.batches;
    this.ahead -= count;
    if ((this.at += count) === batch.events.length) {
      this.batches.shift();
      this.at = 0;
      this.bytes -= batch.bytes;
      if (this.bytes <= LIMITS.sdkPrefetchBytes) this.stream.resume();
    }
    // Credit is topped up at half, so that it takes few messages and the next events are here before they are needed.
    if (this.ahead * 2 > this.prefetch || this.left === 0) return;
    this.stream.write(new WireWriter(16).number(CREDIT, this.grant()).finish());
  }

  private grant(): number {
    const credit = Math.min(this.prefetch - this.ahead, this.left);
    this.ahead += credit;
    this.left -= credit;
    return credit;
  }

  private broke(error: WaybillError): void {
    this.abandon();
    this.onChange(error);
    this.inbox.session.replace(this.settler.token, error);
  }
}
