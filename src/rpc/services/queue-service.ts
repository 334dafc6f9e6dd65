import type {
  EventSelection,
  QueueBrowser,
  QueuePage,
  RepairResult,
} from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { type BrowseQueueRequest, QueueService } from '../../../gen/ts/waybill/v1/queue_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { checkedMs } from '../../base/time.js';
import type { Browser } from '../../broker/browsers/browser.js';
import { whileOpen } from '../../broker/browsers/browsers.js';
import { insert, load, remove, replace } from '../../broker/browsers/edits.js';
import type { Actor } from '../../broker/browsers/listener.js';
import { moveTo, resend } from '../../broker/browsers/moves.js';
import { checkedReceipts } from '../../broker/browsers/receipts.js';
import type { Repair } from '../../broker/browsers/repair.js';
import { positionOf } from '../../broker/browsers/scan.js';
import { deletion, type Fate, Sweep } from '../../broker/browsers/sweep.js';
import { LiveClient } from '../../broker/clients/clients.js';
import { badPageToken, keyInToken, pageOf, pageSizeOf, tokenAfter } from '../paging.js';
import { required } from '../request-fields.js';
import { type Call, implement } from '../service.js';

interface AboutQueue {
  readonly broker: string;
  readonly session: string;
  readonly queue: string;
}

export const queueService = implement(QueueService, {
  async browseQueue(request, call) {
    const { browsers, access } = call.broker({ broker: request.broker });
    const { caller, signal } = call;
    const destination = browsers.queue(request.queue);
    const checkRights = (): void => {
      const rights = access.for(caller);
      if (destination instanceof LiveClient) rights.checkUse(destination.group, destination.record);
      else if (!rights.administers) throw onlyAdministrators(`browse ${quote(destination.name)}`);
    };
    checkRights();

    const look = { destination, actor: { caller }, format: request.format };
    if (request.receipt !== 0n) return { page: await browsers.pages.readOne(look, soleReceipt(request)) };
    const { page, position } = await browsers.pages.read({
      ...look,
      filters: browsers.filters(request.filters),
      size: pageSizeOf(request),
      waitMs: checkedMs('wait', request.wait, LIMITS.waitMs),
      position: positionIn(request.pageToken) ?? (await positionOf(destination.queue, Number(request.index))),
      signal,
    });
    checkRights(); // They may have been withdrawn during the wait.
    const resumeToken = tokenAfter(String(position));
    return { page, resumeToken, nextPageToken: page.atEnd ? '' : resumeToken };
  },

  openBrowser(request, call) {
    const { browsers, sessions } = call.broker(request);
    const { caller } = call;
    const session = sessions.byToken(request.session, caller);
    checkBrowsing(request, call, session.client.id, request.lock);
    const destination = browsers.queue(request.queue);
    return { browser: withFilters(browsers.openFor({ caller, session }, destination, request.lock, request.filters)) };
  },

  getBrowser: (request, call) => ({ browser: withFilters(browserOf(request, call)) }),

  listBrowsers(request, call) {
    const all = [...call.broker(request).browsers.all()].map((browser) => browser.describe());
    const { queue, clientId } = request;
    const wanted = all.filter((each) => (!queue || each.queue === queue) && (!clientId || each.clientId === clientId));
    const keyOf = (each: QueueBrowser): string => `${each.queue}\0${String(each.sessionId).padStart(20)}${each.locked}`;
    const { items, nextPageToken } = pageOf(wanted, request, keyOf);
    return { browsers: items, nextPageToken };
  },

  async readBrowser(request, call) {
    const browser = browserOf(request, call);
    const { destination, actor, filters } = browser;
    checkBrowsing(request, call, actor.session!.client.id, browser.locked);
    const wanted = {
      format: request.format,
      size: pageSizeOf(request),
      waitMs: checkedMs('wait', request.wait, LIMITS.waitMs),
    };
    const { pages } = call.broker(request).browsers;
    const read = async (signal: AbortSignal): Promise<QueuePage> => {
      const { page, position } = await pages.read({
        ...wanted,
        destination,
        actor,
        filters,
        position: browser.position,
        signal,
      });
      browser.position = position;
      return page;
    };
    const letIdle = actor.session!.keep();
    return { page: await browser.move(() => whileOpen(browser, call.signal, read)).finally(letIdle) };
  },

  async seekBrowser(request, call) {
    const browser = browserOf(request, call);
    const { queue } = browser.destination;
    if (request.index > 0n && request.index >= queue.length) {
      const message = `index must be less than the length of the queue, ${queue.length}, but is ${request.index}.`;
      throw new WaybillError('INVALID_ARGUMENT', message, { field: 'index' });
    }
    await browser.move(async () => (browser.position = await positionOf(queue, Number(request.index))));
    return {};
  },

  setBrowserFilters(request, call) {
    const browser = browserOf(request, call);
    const { filters, reset } = request;
    browser.filters = reset
      ? call.broker(request).browsers.filters(filters)
      : browser.filters.with(required('filters', filters));
    return { browser: withFilters(browser) };
  },

  closeBrowser(request, call) {
    browserOf(request, call).close('its session closed it');
    return {};
  },

  breakQueueLock(request, call) {
    const { browsers } = call.broker(request);
    return { lock: browsers.locks.break(browsers.queue(request.queue), { caller: call.caller }).describe() };
  },

  async insertEvents(request, call) {
    const events = required('events', request.events);
    const run = (): Promise<number[]> => repair(request, call, (job) => insert(job, events, request.atHead));
    return { receipts: (await call.broker(request).browsers.insertions.once(request, run)).map(BigInt) };
  },

  async loadEvents(request, call) {
    const events = required('events', request.events);
    return { receipts: (await repair(request, call, (job) => load(job, events))).map(BigInt) };
  },

  async replaceEvents(request, call) {
    const given = required('replacements', request.replacements);
    const replacements = given.map(({ receipt, event }) => ({ receipt, event: required('event', event) }));
    await repair(request, call, (job) => replace(job, replacements));
    return {};
  },

  async deleteEvents(request, call) {
    const receipts = required('receipts', request.receipts);
    await repair(request, call, (job) => remove(job, receipts));
    return { deleted: BigInt(receipts.length) };
  },

  deleteMatchingEvents: (request, call) => sweep(request, call, deletion),
  moveEvents: (request, call) =>
    sweep(request, call, (job) => moveTo(job, call.broker(request).browsers.queue(request.target))),
  resendDeadLetters: (request, call) => sweep(request, call, resend),
});

function repair<T>(request: AboutQueue, call: Call, run: (repair: Repair) => Promise<T>): Promise<T> {
  return call.broker(request).browsers.repair(actorOf(request, call), request.queue, call.signal, run);
}

async function sweep(
  request: AboutQueue & { readonly selection?: EventSelection; readonly dryRun: boolean },
  call: Call,
  fateOf: (repair: Repair) => Fate,
): Promise<{ result: RepairResult }> {
  const selection = required('selection', request.selection);
  const run = (job: Repair): Promise<RepairResult> => new Sweep(job, fateOf(job), request.dryRun).run(selection);
  if (!request.dryRun) return { result: await repair(request, call, run) };
  const { browsers } = call.broker(request);
  return { result: await run(browsers.repairOf(actorOf(request, call), browsers.queue(request.queue), call.signal)) };
}

function actorOf(request: AboutQueue, call: Call): Actor {
  const { caller } = call;
  return {
    caller,
    session: request.session ? call.broker(request).sessions.byToken(request.session, caller) : undefined,
  };
}

function browserOf(request: AboutQueue, call: Call): Browser {
  const { browsers, sessions } = call.broker(request);
  return browsers.get(sessions.byToken(request.session, call.caller), request.queue);
}

function withFilters(browser: Browser): QueueBrowser {
  return { ...browser.describe(), filters: [...browser.filters.list] };
}

/** Asked again for each read, so that a browser does not outlive its caller's rights. */
function checkBrowsing(request: AboutQueue, call: Call, ownQueue: string, lock: boolean): void {
  if ((!lock && request.queue === ownQueue) || call.broker(request).access.for(call.caller).administers) return;
  throw onlyAdministrators(lock ? 'lock a queue' : "open a browser on a queue that is not the session's own");
}

function onlyAdministrators(action: string): WaybillError {
  return new WaybillError('PERMISSION_DENIED', `Only an administrator of the Broker may ${action}.`);
}

function soleReceipt({ receipt, pageToken, index, filters }: BrowseQueueRequest): number {
  if (pageToken === '' && index === 0n && filters.length === 0) return checkedReceipts('receipt', [receipt])[0];
  throw new WaybillError('INVALID_ARGUMENT', 'receipt goes with no page_token, index or filters.', {
    field: 'receipt',
  });
}

function positionIn(token: string): number | undefined {
  const text = keyInToken(token);
  if (text === undefined) return undefined;
  if (!/^-?\d+$/.test(text) || !Number.isSafeInteger(Number(text))) throw badPageToken();
  return Number(text);
}
