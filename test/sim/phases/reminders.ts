import { TransactionAction, TransactionState } from '../../../gen/ts/waybill/v1/transaction_pb.js';
import { breachesOf } from '../model/reminders.js';
import { crash, slowDisk } from '../workload/faults.js';
import type { Office } from '../workload/office.js';
import { Diary } from '../workload/reminders.js';
import { chargesOf, memoryChargedBy } from './audit.js';
import { calmDown, eventually } from './recovery.js';

const STORM_MS = 8000;

/** A second storm on one Broker, of events with delivery times and idempotency keys, through a queue of their own. */
export async function keepReminders(office: Office): Promise<void> {
  const { world, node, operator, history, broker } = office;
  const dice = world.dice.fork('reminders');
  const diary = new Diary(office, dice);
  const faultLists = [history.faults, broker.stops, broker.failedCommits].map((list) => ({ list, known: list.length }));
  await diary.define();

  const actions: { weight: number; run(): unknown }[] = [
    { weight: 20, run: () => diary.publish() },
    { weight: dice.pick([0, 6]), run: () => diary.transact() },
    { weight: dice.pick([2, 12]), run: () => diary.cancel() },
    { weight: 3, run: () => diary.look() },
    { weight: dice.pick([0, 2]), run: () => diary.stepClock(Math.round(dice.scale(10, 5000)) * dice.pick([-1, 1])) },
    { weight: dice.pick([0, 1]), run: () => crash.strike(world, node, dice) },
    { weight: dice.pick([0, 3]), run: () => (node.nextCommit = dice.pick(['slow', 'failed'] as const)) },
    { weight: 0.5, run: () => slowDisk.strike(world, node, dice) },
  ];
  const running: Promise<unknown>[] = [];
  for (let atMs = 0; running.length < 70;) {
    atMs = dice.chance(0.6) ? atMs + dice.scale(0.01, 2 * world.plan.commitMs) : dice.fraction() * STORM_MS;
    const action = dice.weighted(actions);
    running.push(world.loop.sleep(atMs).then(() => action.run()));
  }
  world.stormy = true;
  await Promise.all(running);
  world.stormy = false;
  await calmDown(world);

  await eventually(world, 'a prepared transaction can be committed', () =>
    settleTransactions(office, dice.chance(0.5)),
  );
  diary.stepClock(Math.max(0, ...diary.reminders.map(({ dueMs }) => dueMs - diary.wallMs)));
  await eventually(world, 'a scheduled event is routed when it is due', async () => {
    const { length } = await operator.insist('read the schedule', () => diary.schedule.getSchedule({}));
    return length > 0n ? `${length} events are overdue on ${node.name}.` : undefined;
  });
  const [breach] = breachesOf(diary.reminders, (await diary.look()) ?? []);
  if (breach) world.fail(breach.rule, breach.text);
  await diary.destroy();
  await eventually(world, 'quotas equal a scan', () => chargesOf(office));
  await eventually(world, 'what is charged returns to zero', () => memoryChargedBy(office));
  // The first storm was drained before these faults, so they must excuse nothing in it.
  for (const { list, known } of faultLists) list.length = known;
}

async function settleTransactions({ operator, node }: Office, commits: boolean): Promise<string | undefined> {
  const { transactions } = await operator.insist('list the transactions', (api) =>
    api.transactions.listTransactions({}),
  );
  for (const { id, state } of transactions) {
    const action = commits && state === TransactionState.PREPARED ? TransactionAction.COMMIT : TransactionAction.ABORT;
    await operator.ask(`settle ${id}`, (api) => api.transactions.forceTransactions({ transactionIds: [id], action }));
  }
  await operator.insist('forget the transactions', (api) => api.transactions.forgetTransactions({ all: true }));
  return transactions.length > 0 ? `${node.name} still lists a transaction.` : undefined;
}
