import type { Clock } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import type { Scheduler } from '../../base/scheduler.js';
import type { TimeShare } from '../../base/time-share.js';
import type { SlowMatcher } from '../../filter/stepwise.js';
import type { Engine, Work } from '../../queue/index.js';
import type { Listeners } from '../browsers/listener.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Clients } from '../clients/clients.js';
import type { Router } from '../publish/router.js';
import type { History } from './history.js';

export interface HistoryParts {
  readonly browsers: { readonly listeners: Listeners };
  readonly catalog: Catalog;
  readonly clients: Clients;
  readonly clock: Clock;
  readonly engine: Engine;
  readonly history: History;
  readonly host: { readonly timeShare: TimeShare };
  readonly log: Log;
  readonly replays: { copied: number; ending(work: Work, clientId: string): void };
  readonly router: Pick<Router, 'overtake'>;
  readonly routingJobs: { readonly regexps: { readonly match: SlowMatcher } };
  readonly scheduler: Scheduler;
}
