import type { Scenario } from './kit/scenario.js';
import { backlog } from './scenarios/backlog.js';
import { clients } from './scenarios/clients.js';
import { configuration } from './scenarios/configuration.js';
import { connections } from './scenarios/connections.js';
import { delayed, handlers, heldKey, urgent } from './scenarios/delivery.js';
import { cost } from './scenarios/cost.js';
import { echo } from './scenarios/echo.js';
import { goClient } from './scenarios/go-client.js';
import { history, replay } from './scenarios/history.js';
import { hostile } from './scenarios/hostile.js';
import { idempotency } from './scenarios/idempotency.js';
import { kafka } from './scenarios/kafka.js';
import { latency } from './scenarios/latency.js';
import { objects } from './scenarios/objects.js';
import { opentelemetry } from './scenarios/opentelemetry.js';
import { failover, postgres } from './scenarios/postgres.js';
import { ranges } from './scenarios/ranges.js';
import { burst, schedule } from './scenarios/schedule.js';
import { sessionless } from './scenarios/sessionless.js';
import { soak } from './scenarios/soak.js';
import { subscriptions } from './scenarios/subscriptions.js';
import { hop, territory } from './scenarios/territory.js';
import { fanout, large, packed, single, slowDisk } from './scenarios/throughput.js';
import { tls } from './scenarios/tls.js';
import { tokens } from './scenarios/tokens.js';
import { tracing } from './scenarios/tracing.js';
import { unary } from './scenarios/unary.js';
import { unsynced } from './scenarios/unsynced.js';

/** In the order in which they run. */
export const SCENARIOS: Scenario[] = [
  // Beside the peers.
  single,
  fanout,
  kafka,
  slowDisk,
  latency,
  large,
  packed,
  unsynced,
  // Waybill against itself.
  cost,
  objects,
  subscriptions,
  ranges,
  hostile,
  tracing,
  opentelemetry,
  connections,
  tls,
  tokens,
  hop,
  territory,
  unary,
  echo,
  sessionless,
  goClient,
  clients,
  configuration,
  backlog,
  history,
  replay,
  schedule,
  burst,
  idempotency,
  heldKey,
  delayed,
  urgent,
  handlers,
  postgres,
  failover,
  soak,
];
