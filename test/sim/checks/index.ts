import type { History } from '../model/history.js';
import { aclsDecide } from './access.js';
import type { Check, Finding } from './check.js';
import {
  confirmWhatWasSeen,
  nothingIsInvented,
  nothingIsLost,
  nothingIsRevived,
  receiptsAreUnique,
} from './conservation.js';
import { countersCount, deadLettersNeedTheirClient, limitsRefuse } from './counters.js';
import { deadLettersHaveCause, expiredEventsStay, revokedEventsStay } from './dead-letters.js';
import { backupsAreSnapshots, preparedTransactionsLast } from './durability.js';
import { eventLogIsExact } from './event-log.js';
import { historyIsExact } from './history.js';
import { deadlinesAreKept, holderMaySettle, locksProtect, oneHolderAtATime, waitingEventsStay } from './holding.js';
import { keysKeepOrder, queuesKeepOrder } from './order.js';

import { sequenceNumbersLast } from './sequences.js';

const CHECKS: readonly Check[] = [
  nothingIsLost,
  nothingIsRevived,
  nothingIsInvented,
  receiptsAreUnique,
  queuesKeepOrder,
  keysKeepOrder,
  oneHolderAtATime,
  holderMaySettle,
  deadlinesAreKept,
  waitingEventsStay,
  locksProtect,
  deadLettersHaveCause,
  deadLettersNeedTheirClient,
  expiredEventsStay,
  revokedEventsStay,
  limitsRefuse,
  countersCount,
  sequenceNumbersLast,
  eventLogIsExact,
  historyIsExact,
  aclsDecide,
  preparedTransactionsLast,
  backupsAreSnapshots,
];

/** Judges the history of a run that has been drained. It gives the first finding of each rule. */
export function* judge(history: History): Generator<Finding & { rule: string }> {
  for (const transaction of history.transactions.values()) transaction.conclude(history.clockErrorMs);
  confirmWhatWasSeen(history);
  for (const check of CHECKS) {
    const [finding] = check.find(history);
    if (finding) yield { rule: check.rule, ...finding };
  }
}
