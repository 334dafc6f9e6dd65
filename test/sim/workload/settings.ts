import { TransactionAction } from '../../../gen/ts/waybill/v1/transaction_pb.js';
import type { Office, Operation } from './office.js';

/** A small volatile event takes several times its size. */
const VOLATILE_OVERHEAD = 4;

export const switchEventLog: Operation = {
  weight: 0.5,
  fits: (plan) => plan.eventLogging,
  run({ operator, dice, broker }) {
    const eventLogging = dice.chance(0.7);
    const op = operator.begin(`turn the event log ${eventLogging ? 'on' : 'off'}`);
    broker.logging.set(eventLogging, op);
    const request = { settings: { eventLogging }, updateMask: { paths: ['event_logging'] } };
    return operator.call(op, (api, options) => api.brokers.updateBroker(request, options));
  },
};

export const pausePublishing: Operation = {
  weight: 0.4,
  async run(office) {
    await office.operator.ask('pause publishing', (api) => api.server.pausePublishing({}));
    await office.pause();
    await office.operator.ask('resume publishing', (api) => api.server.resumePublishing({}));
  },
};

export async function applyPlannedSettings({ operator, broker, world }: Office): Promise<void> {
  const { quotaBytes, eventLogging, timeoutAction } = world.plan;
  const settings = {
    maxStoredBytes: BigInt(quotaBytes),
    maxVolatileBytes: BigInt(VOLATILE_OVERHEAD * quotaBytes),
    eventLogging,
    transactions: { timeoutAction: timeoutAction === 'commit' ? TransactionAction.COMMIT : TransactionAction.ABORT },
  };
  const paths = ['max_stored_bytes', 'max_volatile_bytes', 'event_logging', 'transactions'];
  const op = operator.begin('apply the settings');
  broker.logging.set(eventLogging, op);
  await operator.insist(op, (api) => api.brokers.updateBroker({ settings, updateMask: { paths } }));
}
