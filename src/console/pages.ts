import type { ComponentType } from 'preact';
import { HistoryPage } from './history/history-page.js';
import { ActivityPage } from './pages/activity.js';
import { ClientPage, ClientsPage } from './pages/clients.js';
import { ConfigPage } from './pages/config.js';
import { GroupPage, GroupsPage } from './pages/groups.js';
import { LogPage } from './pages/log.js';
import { OverviewPage } from './pages/overview.js';
import { PublishPage } from './pages/publish.js';
import { QueuesPage } from './pages/queues.js';
import { SchedulePage } from './pages/schedule.js';
import { SecurityPage } from './pages/security.js';
import { TopologyPage } from './pages/topology.js';
import { TimelinePage, TracesPage } from './pages/traces.js';
import { TransactionsPage } from './pages/transactions.js';
import { TypePage, TypesPage } from './pages/types.js';
import { QueuePage } from './queue/queue-page.js';

export interface PageEntry {
  readonly path: string;
  readonly title: string;
  /** Pressed after `g`, it opens the page. */
  readonly key: string;
  /** A path on a grid of 16 by 16. */
  readonly icon: string;
  /** Starts a new part of the menu. */
  readonly section?: string;
  readonly List: ComponentType;
  /** For an address that also has a name. */
  readonly Detail?: ComponentType<{ name: string }>;
}

// prettier-ignore
export const PAGES: readonly PageEntry[] = [
  { path: '', title: 'Overview', key: 'o', List: OverviewPage, icon: 'M1.5 8.5h3l2-5.5 3 10 2-4.5h3' },
  { path: 'queues', title: 'Queues', key: 'q', List: QueuesPage, Detail: QueuePage, icon: 'M2 5l6-3 6 3-6 3zM2 8l6 3 6-3M2 11l6 3 6-3' },
  { path: 'schedule', title: 'Schedule', key: 's', List: SchedulePage, icon: 'M2.5 3.5h11v10h-11zM2.5 6.5h11M5.5 2v3M10.5 2v3' },
  { path: 'history', title: 'History', key: 'h', List: HistoryPage, icon: 'M2.6 9.2A5.5 5.5 0 103.2 5.3M2.5 2.5v3h3M8 5.5V8l2 1.2' },
  { path: 'topology', title: 'Topology', key: 'n', List: TopologyPage, icon: 'M6 2h4v3H6zM1.5 11h4v3h-4zM10.5 11h4v3h-4zM8 5v3M3.5 11V8h9v3' },
  { path: 'transactions', title: 'Transactions', key: 'x', List: TransactionsPage, icon: 'M2 5h11l-2.5-2.5M14 11H3l2.5 2.5' },
  { section: 'Watch', path: 'traces', title: 'Traces', key: 't', List: TracesPage, Detail: TimelinePage, icon: 'M2 3.5h6M5 8h7M9 12.5h5' },
  { path: 'activity', title: 'Activity', key: 'a', List: ActivityPage, icon: 'M8 2a6 6 0 100 12A6 6 0 008 2zM8 5v3l2 1.5' },
  { path: 'log', title: 'Server log', key: 'l', List: LogPage, icon: 'M3.5 2h9v12h-9zM6 5.5h4M6 8h4M6 10.5h2' },
  { path: 'security', title: 'Security', key: 'u', List: SecurityPage, icon: 'M8 1.8l5 1.8v4c0 3-2 5.3-5 6.6-3-1.3-5-3.6-5-6.6v-4z' },
  { section: 'Define', path: 'types', title: 'Event types', key: 'e', List: TypesPage, Detail: TypePage, icon: 'M6 2.5H4.5V7L3 8l1.5 1v4.5H6M10 2.5h1.5V7L13 8l-1.5 1v4.5H10' },
  { path: 'groups', title: 'Client groups', key: 'g', List: GroupsPage, Detail: GroupPage, icon: 'M2 2h5v5H2zM9 2h5v5H9zM2 9h5v5H2zM9 9h5v5H9z' },
  { path: 'clients', title: 'Clients', key: 'c', List: ClientsPage, Detail: ClientPage, icon: 'M2 3h12v8H2zM5.5 14h5M8 11v3' },
  { path: 'publish', title: 'Test an event', key: 'p', List: PublishPage, icon: 'M14 2L2 7l5 2 2 5zM14 2L7 9' },
  { path: 'config', title: 'Configuration', key: 'f', List: ConfigPage, icon: 'M2 4.5h12M2 11.5h12M6 2.5v4M10 9.5v4' },
];
