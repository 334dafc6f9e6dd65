import { disconnect, remaking, subscribe, unsubscribe } from './clients.js';
import { acknowledge, acknowledgeThrough, consuming, extend, giveBack, hold } from './consuming.js';
import { changeType, changingGroups, remakeGroup, remakeType } from './definitions.js';
import { leaveAndJoin, lockForwardingQueue, pauseGateway, unshareType } from './federation.js';
import { acknowledgeAndChangeGroup, changeGroupAndAcknowledge } from './meanwhile.js';
import type { Operation } from './office.js';
import { publish, publishInvalid, publishNumbered } from './publishing.js';
import { clearQueue, repairInPassing, repairUnderLock, resendDeadLetters } from './repairs.js';
import { sdkAcknowledge, sdkConsuming, sdkGiveBack, sdkPrepare, sdkPublish, sdkTransact } from './sdk.js';
import { pausePublishing, switchEventLog } from './settings.js';
import { publishInTransaction, runTransaction, settleInDoubt, transactInSteps } from './transactions.js';
import { browseQueue, readCounters, takeBackup, trimEventLog } from './watching.js';

/** All that programs do. Each run picks about half. */
export const OPERATIONS: readonly Operation[] = [
  publish,
  publishInvalid,
  publishNumbered,
  publishInTransaction,
  sdkPublish,

  { ...consuming(12, acknowledge), always: true },
  consuming(3, acknowledgeThrough),
  consuming(8, giveBack),
  consuming(2, extend),
  consuming(3, hold),
  consuming(3, changeGroupAndAcknowledge),
  consuming(3, acknowledgeAndChangeGroup),
  consuming(4, runTransaction),
  consuming(6, transactInSteps),
  sdkConsuming(2, [sdkAcknowledge, sdkAcknowledge, sdkGiveBack]),
  sdkConsuming(2, [sdkAcknowledge, sdkTransact, sdkPrepare]),
  settleInDoubt,

  repairUnderLock,
  repairInPassing,
  resendDeadLetters,
  clearQueue,

  subscribe,
  unsubscribe,
  disconnect,
  remaking(0.7, ({ dice, broker }) => dice.pick(broker.consumers)),
  remaking(2, ({ dice, broker }) => dice.pick(broker.tills)),
  remaking(2, ({ broker }) => broker.morgue),
  changingGroups(3, 'deadline', 'deadline', 'backoff', 'maxDeliveries'),
  changingGroups(2, 'limit', 'shedding', 'deadLetters'),
  { ...changingGroups(5, 'log'), fits: (plan) => plan.eventLogging },
  changingGroups(1.5, 'acl', 'acl', 'canSubscribe'),
  remakeGroup,
  changeType,
  remakeType,
  switchEventLog,
  pausePublishing,

  browseQueue,
  readCounters,
  trimEventLog,
  takeBackup,

  leaveAndJoin,
  lockForwardingQueue,
  pauseGateway,
  unshareType,
];
