import type { Clock } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import type { Scheduler } from '../../base/scheduler.js';
import type { Engine } from '../../queue/index.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Clients } from '../clients/clients.js';
import type { Queues } from '../clients/queues.js';
import type { Sessions } from '../clients/sessions.js';
import type { Counters } from '../monitoring/counters.js';
import type { EventIds } from '../publish/event-ids.js';
import type { RoutingJobs } from '../publish/routing-jobs.js';
import type { Settings } from '../settings.js';

/** What browsing and repairing need of their Broker. */
export interface BrowsersParts {
  readonly catalog: Catalog;
  readonly clients: Clients;
  readonly clock: Clock;
  readonly counters: Counters;
  readonly engine: Engine;
  readonly eventIds: EventIds;
  readonly log: Log;
  readonly queues: Queues;
  readonly routingJobs: Pick<RoutingJobs, 'regexps'>;
  readonly scheduler: Scheduler;
  readonly sessions: Sessions;
  readonly settings: Settings;
}
