import { type LogEntry, LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';

/** A place to which log entries are sent besides the stored log. It never blocks and never throws. */
export interface LogOutput {
  send(entry: LogEntry): void;
  /** Resolves once what was sent has left. */
  close(): Promise<void>;
}

/** `info`, `warning` or `alert`. */
export function topicName(topic: LogTopic): string {
  return LogTopic[topic].toLowerCase();
}

/** The text for outputs that have no field for the Broker. */
export function textWithBroker({ broker, text }: LogEntry): string {
  return broker ? `[${broker}] ${text}` : text;
}

/** Datagrams on their way out. A socket that is closed drops those that still wait for the address to be looked up. */
export class Sends {
  private readonly pending = new Set<Promise<void>>();

  constructor(private readonly onError: (error: Error) => void) {}

  add(send: (done: (error: Error | null) => void) => void): void {
    const sent: Promise<void> = new Promise<Error | null>(send).catch(asError).then((error) => {
      this.pending.delete(sent);
      if (error) this.onError(error);
    });
    this.pending.add(sent);
  }

  /** Waits a second at most: a name server that does not answer must not hold up a stop. */
  async settled(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([Promise.all(this.pending), new Promise((done) => (timer = setTimeout(done, 1000)))]);
    clearTimeout(timer);
  }
}

function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}
