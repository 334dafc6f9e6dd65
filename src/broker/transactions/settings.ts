import { create } from '@bufbuild/protobuf';
import type { BrokerSettings } from '../../../gen/ts/waybill/v1/broker_pb.js';
import {
  RecoverMode,
  TransactionAction,
  TransactionSettingsSchema,
} from '../../../gen/ts/waybill/v1/transaction_pb.js';
import { choice } from '../../base/field-checks.js';
import { LIMITS } from '../../base/limits.js';
import { checkedMs } from '../../base/time.js';

export interface TransactionRules {
  readonly prePrepareMs: number;
  /** Zero: for ever. */
  readonly postPrepareMs: number;
  readonly timeoutAction: TransactionAction;
  readonly recoverMode: RecoverMode;
  readonly maxTransactions: number;
}

/** A Broker's settings for transactions, with the defaults filled in. Throws if one is out of range. */
export function rulesOf({ transactions = create(TransactionSettingsSchema) }: BrokerSettings): TransactionRules {
  const { transactionMs, transactionMaxMs, openTransactions } = LIMITS;
  return {
    prePrepareMs: checkedMs('pre_prepare_timeout', transactions.prePrepareTimeout, transactionMaxMs) || transactionMs,
    postPrepareMs: checkedMs('post_prepare_timeout', transactions.postPrepareTimeout, transactionMaxMs),
    timeoutAction: choice('timeout_action', TransactionAction, transactions.timeoutAction, TransactionAction.ABORT),
    recoverMode: choice('recover_mode', RecoverMode, transactions.recoverMode, RecoverMode.RESTRICTED),
    maxTransactions: transactions.maxTransactions || openTransactions,
  };
}
