import type { BrowseFilter } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Diff, Participant } from '../catalog/diff.js';
import type { Destination } from '../clients/destination.js';
import type { Session } from '../clients/session.js';
import { Browser } from './browser.js';
import { BrowseFilters } from './filters.js';
import { Insertions } from './insertions.js';
import { type Actor, Listeners } from './listener.js';
import { Locks, queueNotFound } from './locks.js';
import { Pages } from './pages.js';
import type { BrowsersParts } from './parts.js';
import { Repair } from './repair.js';

/** The open browsers of a Broker, on any of its queues, and the way to a repair. */
export class Browsers implements Participant {
  readonly listeners = new Listeners();
  readonly insertions = new Insertions();
  readonly locks: Locks;
  readonly pages: Pages;
  private readonly open = new Set<Browser>();
  private readonly bySession = new WeakMap<Session, Map<string, Browser>>();

  constructor(private readonly parts: BrowsersParts) {
    this.locks = new Locks(parts, this.listeners);
    this.pages = new Pages(parts, this.locks, this.listeners);
  }

  check(diff: Diff): void {
    this.locks.check(diff);
  }

  applied({ clients }: Diff): void {
    if (clients.some(({ after }) => !after)) this.closeOrphans();
  }

  queue(name: string): Destination {
    const destination = this.parts.queues.find(name);
    if (!destination) throw queueNotFound(name);
    return destination;
  }

  filters(list: readonly BrowseFilter[]): BrowseFilters {
    return new BrowseFilters(this.parts.catalog, list);
  }

  all(): Iterable<Browser> {
    this.closeOrphans();
    return this.open;
  }

  /** Opens a browser that lasts until it is closed, or its session ends. */
  openFor(actor: Required<Actor>, destination: Destination, lock: boolean, filters: readonly BrowseFilter[]): Browser {
    const { session } = actor;
    const { name } = destination;
    if (this.find(session, name)) {
      throw new WaybillError(
        'BROWSER_EXISTS',
        `This session already browses ${quote(name)}. Close that browser first.`,
      );
    }
    if (this.open.size >= LIMITS.browsers) {
      const message = `The Broker has ${LIMITS.browsers} open browsers, which is its limit.`;
      throw new WaybillError('QUOTA_EXCEEDED', message, { limit: 'browsers' });
    }
    const browser = this.add(actor, destination, lock, filters);
    const own = this.bySession.get(session) ?? new Map<string, Browser>();
    this.bySession.set(session, own.set(name, browser));
    browser.closed.addEventListener('abort', () => own.delete(name));
    return browser;
  }

  get(session: Session, name: string): Browser {
    const browser = this.find(session, name);
    if (browser) return browser;
    const message = `This session has no browser on ${quote(name)}: it was never opened, or closed, or its lock was broken.`;
    throw new WaybillError('BROWSER_NOT_FOUND', message);
  }

  /** Runs a repair under the lock of the actor's session, or else under one of its own. */
  async repair<T>(actor: Actor, name: string, signal: AbortSignal, run: (repair: Repair) => Promise<T>): Promise<T> {
    const destination = this.queue(name);
    const holder = this.locks.holderOf(destination);
    const held = actor.session && holder?.actor.session === actor.session ? holder : undefined;
    const lock = held ?? this.add(actor, destination, true, []);
    const letIdle = actor.session?.keep();
    try {
      return await whileOpen(lock, signal, (either) => run(this.repairOf(actor, destination, either)));
    } finally {
      letIdle?.();
      if (!held) lock.close('its repair is over');
    }
  }

  /** A repair without the lock, for a dry run. */
  repairOf(actor: Actor, destination: Destination, signal: AbortSignal): Repair {
    this.locks.checkEditable(destination);
    return new Repair(this.parts, this.locks, this.listeners, destination, actor, signal);
  }

  private add(actor: Actor, destination: Destination, lock: boolean, filters: readonly BrowseFilter[]): Browser {
    const browser = new Browser(destination, actor, lock, this.filters(filters), this.parts.clock.now());
    actor.session?.touch();
    if (lock) this.locks.take(browser);
    this.open.add(browser);
    const stopListening = actor.session?.onEnd(() => browser.close('its session ended'));
    browser.closed.addEventListener('abort', () => {
      this.open.delete(browser);
      stopListening?.();
    });
    return browser;
  }

  private find(session: Session, name: string): Browser | undefined {
    const browser = this.bySession.get(session)?.get(name);
    return browser && !closeIfOrphan(browser) ? browser : undefined;
  }

  private closeOrphans(): void {
    for (const browser of this.open) closeIfOrphan(browser);
  }
}

function closeIfOrphan(browser: Browser): boolean {
  const { dropped } = browser.destination.queue;
  if (dropped) browser.close('its queue was destroyed');
  return dropped;
}

/** Runs a call with a signal that the browser's closing aborts too. `AbortSignal.any` would leak into a long-lived browser. */
export async function whileOpen<T>(
  browser: Browser,
  signal: AbortSignal,
  run: (either: AbortSignal) => Promise<T>,
): Promise<T> {
  const sources = [browser.closed, signal];
  const either = new AbortController();
  const abort = (): void => either.abort(sources.find(({ aborted }) => aborted)!.reason);
  for (const source of sources) source.throwIfAborted();
  for (const source of sources) source.addEventListener('abort', abort);
  try {
    return await run(either.signal);
  } finally {
    for (const source of sources) source.removeEventListener('abort', abort);
  }
}
