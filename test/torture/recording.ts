import type { Consumer, WaybillClient } from '../../src/client/index.js';
import type { Entry, History } from './history.js';

/** Publishes an event and records its fate. Its type needs the fields `int n`, `string text` and, for a topic, `int topic`. */
export async function publishRecorded(
  history: History,
  client: WaybillClient,
  type: string,
  event: Omit<Extract<Entry, { kind: 'sent' }>, 'kind'>,
) {
  const { publisher, n, topic } = event;
  history.push({ kind: 'sent', ...event });
  await client.publish(type, { n, text: publisher, ...(topic !== undefined && { topic }) });
  history.push({ kind: 'confirmed', publisher, n });
}

/** Records and acknowledges such events until the consumer ends. */
export async function consumeRecorded(history: History, queue: string, consumer: Consumer) {
  for await (const event of consumer) {
    const receipt = Number(event.receipt);
    const { text: publisher, n } = event.fields as { text: string; n: number };
    history.push({ kind: 'received', queue, receipt, publisher, n });
    event.ack().then(
      () => history.push({ kind: 'acknowledged', queue, receipt }),
      // The event comes again, or the acknowledgement took effect unheard. Both are allowed.
      () => {},
    );
  }
}
