import { LifeCycle } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Identity } from '../../../gen/ts/waybill/v1/common_pb.js';
import { WaybillError } from '../../base/errors.js';
import { checkName } from '../../base/names.js';
import type { Random } from '../../base/random.js';
import { withLatest } from '../../queue/index.js';
import type { Caller } from '../../security/caller.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Admission } from '../clients/admission.js';
import type { Clients } from '../clients/clients.js';
import { clientDestroyed, type Session, type SessionClient } from '../clients/session.js';
import type { Sessions } from '../clients/sessions.js';

/** On whose behalf events are published: a session, or a call that has none. */
export interface Author {
  /** As envelopes name it. */
  readonly publisher: string;
  readonly identity: Identity | undefined;
  readonly sender: { readonly clientId?: string; readonly group: string };
  /** Whose sequence numbers it goes on from. Unset: they are not checked. */
  readonly numberedAs: string | undefined;
  /** Whether its jobs keep their order even if they have no sequence numbers. */
  readonly ordered: boolean;
  /** Runs in each decision, and throws unless it may still publish. */
  check(): void;
}

export interface AuthorParts {
  readonly admission: Admission;
  readonly catalog: Catalog;
  readonly clients: Clients;
  readonly random: Random;
  readonly sessions: Sessions;
}

export function authorOfSession({ client, caller }: Session): Author {
  return authorOfClient(client, caller, true, () => {});
}

/** For a call that names a group, a client or both. It opens no session, so it is admitted anew in each decision. */
export async function authorOfCall(
  parts: AuthorParts,
  { clientId, group, producerId }: { readonly clientId: string; readonly group: string; readonly producerId: string },
  caller: Caller,
): Promise<Author> {
  const { admission, catalog, clients, random, sessions } = parts;
  if (clientId === '' && group === '')
    throw new WaybillError('INVALID_ARGUMENT', 'Name a session, a client_id or a group.', { field: 'client_id' });
  const [known, lifeCycle] = withLatest(() => [clients.find(clientId), catalog.group(group)?.lifeCycle] as const);
  // A client that would be destroyed with its last session is not made for a call that has none.
  if (known || (clientId !== '' && lifeCycle !== LifeCycle.DESTROY_ON_DISCONNECT)) {
    const client = known ?? (await sessions.ensureClient(clientId, group, caller));
    return authorOfClient(client, caller, false, () => sessions.checkUse(client.record, { group }, caller));
  }
  if (clientId !== '') checkName('client id', clientId);
  return {
    // One name for all calls would put them in one line wherever a queue keeps the order of each publisher.
    publisher: clientId || random.uuid(),
    identity: caller.connection.identity,
    sender: { group },
    // No client id starts so.
    numberedAs: producerId === '' ? undefined : clientId || `#group/${group}`,
    ordered: false,
    check: () => admission.admit(caller, catalog.requireGroup(group), undefined),
  };
}

function authorOfClient(client: SessionClient, caller: Caller, ordered: boolean, admit: () => void): Author {
  return {
    publisher: client.id,
    identity: caller.connection.identity,
    sender: { clientId: client.id, group: client.record.group },
    numberedAs: client.id,
    ordered,
    check() {
      if (client.queue.dropped) throw clientDestroyed(client.id);
      admit();
    },
  };
}
