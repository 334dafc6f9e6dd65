import type { Entry, EventName, History } from './history.js';

type Of<Kind> = Extract<Entry, { kind: Kind }>;

export interface Violation {
  rule: 'lost' | 'duplicated' | 'reordered' | 'stray' | 'receipt reused' | 'resurrected' | 'diverged';
  text: string;
}

const nameOf = ({ publisher, n }: EventName) => `${publisher}#${n}`;
const only = <Kind extends Entry['kind']>(history: History, kind: Kind) =>
  history.filter((entry): entry is Of<Kind> => entry.kind === kind);

/** Every promise that a complete history shows to be broken. */
export function check(history: History): Violation[] {
  const queues = new Set(history.flatMap((entry) => ('queue' in entry ? [entry.queue] : [])));
  const confirmed = new Set(only(history, 'confirmed').map(nameOf));
  const sent = new Map(only(history, 'sent').map((entry) => [nameOf(entry), entry]));
  const violations = [...queues].flatMap((name) => {
    const queue = new QueueAudit(name, sent, confirmed);
    for (const entry of history) if (!('queue' in entry) || entry.queue === name) queue.read(entry);
    return queue.finish();
  });
  return [...violations, ...divergences(only(history, 'defined'))];
}

/** Follows one queue through a history. */
class QueueAudit {
  private readonly violations: Violation[] = [];
  private topic?: number;
  private readonly knownTo = new Set<string | undefined>();
  private withdrawn = false;
  /** The events that were sent when their Broker was certain to know of the subscription. */
  private readonly promised = new Set<EventName>();
  private readonly receiptOf = new Map<string, number>();
  private readonly eventAt = new Map<number, string>();
  private readonly acknowledged = new Set<number>();
  /** The first and the highest number that have come from each publisher. */
  private readonly first = new Map<string, number>();
  private readonly highest = new Map<string, number>();

  constructor(
    private readonly queue: string,
    private readonly sent: Map<string, Of<'sent'>>,
    private readonly confirmed: Set<string>,
  ) {}

  read(entry: Entry) {
    switch (entry.kind) {
      case 'subscribed':
        this.topic = entry.topic;
        this.knownTo.add(entry.broker);
        break;
      case 'unsubscribing':
        this.withdrawn = true;
        break;
      case 'sent':
        if (this.knownTo.has(entry.broker) && this.matches(entry)) this.promised.add(entry);
        break;
      case 'received':
        this.receive(entry);
        break;
      case 'acknowledged':
        this.acknowledged.add(entry.receipt);
    }
  }

  finish() {
    for (const [name, event] of this.sent) {
      if (!this.matches(event)) continue;
      // One event that came proves that its publisher's Broker knew of the subscription from then on.
      if (!this.promised.has(event) && event.n < (this.first.get(event.publisher) ?? Infinity)) continue;
      // A subscription that has ended cuts each publisher's events off somewhere, but excuses no gap before that.
      const excused = this.withdrawn && event.n > (this.highest.get(event.publisher) ?? -Infinity);
      if (this.confirmed.has(name) && !this.receiptOf.has(name) && !excused)
        this.report('lost', `${name} was confirmed, and never came`);
    }
    return this.violations;
  }

  private matches({ topic }: Of<'sent'>) {
    return this.topic === undefined || this.topic === topic;
  }

  private receive(entry: Of<'received'>) {
    const { receipt, publisher, n } = entry;
    const name = nameOf(entry);
    const holder = this.eventAt.get(receipt);
    if (holder === name) {
      if (this.acknowledged.has(receipt)) this.report('resurrected', `${name} came again after its acknowledgement`);
      return;
    }
    if (holder) this.report('receipt reused', `receipt ${receipt} was that of ${holder}, and then of ${name}`);
    this.eventAt.set(receipt, name);

    const earlier = this.receiptOf.get(name);
    if (earlier !== undefined) return this.report('duplicated', `${name} has receipts ${earlier} and ${receipt}`);
    this.receiptOf.set(name, receipt);

    const sent = this.sent.get(name);
    if (!sent || !this.matches(sent)) this.report('stray', `${name} ${sent ? 'does not match' : 'was never sent'}`);
    if (!this.first.has(publisher)) this.first.set(publisher, n);
    const highest = this.highest.get(publisher) ?? -Infinity;
    if (n < highest) this.report('reordered', `${name} first came after ${nameOf({ publisher, n: highest })}`);
    else this.highest.set(publisher, n);
  }

  private report(rule: Violation['rule'], text: string) {
    this.violations.push({ rule, text: `${this.queue}: ${text}` });
  }
}

export function divergences(endings: Of<'defined'>[]): Violation[] {
  return endings.flatMap(({ scope, broker, definitions }) => {
    const first = endings.find((other) => other.scope === scope)!;
    const told = (who: string, text = 'nothing') => `${who} has ${text}`;
    return Object.keys({ ...first.definitions, ...definitions })
      .filter((name) => first.definitions[name] !== definitions[name])
      .map((name) => ({
        rule: 'diverged' as const,
        text: `${name}: ${told(first.broker, first.definitions[name])}, but ${told(broker, definitions[name])}`,
      }));
  });
}
