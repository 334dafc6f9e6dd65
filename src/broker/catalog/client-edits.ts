import { LifeCycle } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Client, Subscription } from '../../../gen/ts/waybill/v1/client_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { describeSubscription, subscriptionKey } from './client-rules.js';
import type { Draft } from './draft.js';

// What the API's calls on clients write into a draft.

/** Creates a client that no session is waiting for, and returns its id. */
export function createClient(draft: Draft, client: Client): string {
  if (draft.client(client.id)) {
    throw new WaybillError('CLIENT_EXISTS', `The client ${quote(client.id)} exists already.`, { client: client.id });
  }
  if (draft.requireGroup(client.group).lifeCycle === LifeCycle.DESTROY_ON_DISCONNECT) {
    const fault = `The group ${quote(client.group)} is destroy-on-disconnect, so its clients exist only while connected.`;
    throw new WaybillError('WRONG_STATE', `${fault} Choose an explicit-destroy group.`, { group: client.group });
  }
  return draft.putClient({ ...client, temporary: false });
}

export function subscribe(draft: Draft, clientId: string, subscriptions: readonly Subscription[]): void {
  const client = draft.requireClient(clientId);
  draft.putClient({ ...client, subscriptions: client.subscriptions.concat(subscriptions) });
}

export function unsubscribe(
  draft: Draft,
  clientId: string,
  subscriptions: readonly Subscription[],
  allowMissing: boolean,
): void {
  const client = draft.requireClient(clientId);
  const unmatched = new Map(subscriptions.map((subscription) => [subscriptionKey(subscription), subscription]));
  const kept = client.subscriptions.filter((subscription) => !unmatched.delete(subscriptionKey(subscription)));
  const [missing] = unmatched.values();
  if (missing && !allowMissing) {
    const near = client.subscriptions.find(({ type }) => type === missing.type);
    const hint = near ? ` It has a ${describeSubscription(near)}${near.filter ? '' : ' with no filter'}.` : '';
    const message = `The client ${quote(clientId)} has no ${describeSubscription(missing)}.${hint}`;
    throw new WaybillError('SUBSCRIPTION_NOT_FOUND', message, { client: clientId });
  }
  draft.putClient({ ...client, subscriptions: kept });
}
