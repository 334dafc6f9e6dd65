import type { VNode } from 'preact';
import { useEffect, useLayoutEffect, useState } from 'preact/hooks';
import type { GetSecurityStatusResponse } from '../../gen/ts/waybill/v1/security_service_pb.js';
import { useAction } from './action.js';
import { api, authorization, basicAuthorization, listAll } from './api.js';
import { discardDrafts } from './drafts.js';
import { naturalOrder } from './format.js';
import { reloadAll, SLOW_REFRESH_MS, useLoad } from './loading.js';
import { useValue } from './observable.js';
import { amend, useRoute } from './route.js';
import { Shell } from './shell.js';
import { ActionButton } from './ui/action-parts.js';
import { Field, Form } from './ui/form.js';
import { Failure, Wait } from './ui/states.js';
import { MayChange } from './viewer.js';

interface Viewer {
  readonly access: GetSecurityStatusResponse;
  /** Those that the operator may see. Unset if the operator has no role at all. */
  readonly brokers?: string[];
  readonly defaultBroker?: string;
}

/** Finds out who the operator is, and shows the console or asks for a password. */
export function App(): VNode {
  const credentials = useValue(authorization);
  const { broker } = useRoute().query;
  const [wantsSignIn, setWantsSignIn] = useState(false);
  const loaded = useLoad(loadViewer, [credentials], SLOW_REFRESH_MS);
  const { access, brokers, defaultBroker } = loaded.value ?? {};
  useLayoutEffect(() => void (!broker && defaultBroker && amend({ broker: defaultBroker })), [broker, defaultBroker]);
  useRightsChange(access && [access.monitor, access.serverAdmin, ...access.administeredBrokers].join());

  if (loaded.error?.reason === 'ENCRYPTION_REQUIRED') return <SignIn needsTls />;
  if (loaded.error?.reason === 'UNAUTHENTICATED') return <SignIn />;
  if (!access)
    return (
      <main>
        <Wait for={loaded}>{() => null}</Wait>
      </main>
    );
  const user = access.caller?.identity?.user;
  if (!brokers || (wantsSignIn && !credentials)) return <SignIn refusedUser={brokers ? undefined : user} />;

  const signOut = (): void => {
    authorization.value = undefined;
    setWantsSignIn(false);
    discardDrafts();
  };
  return (
    <MayChange.Provider value={access.serverAdmin || access.administeredBrokers.includes(broker ?? '')}>
      <Shell
        key={broker}
        broker={broker}
        brokers={brokers}
        user={user}
        onSignOut={signOut}
        onSignIn={access.status?.basicAuthEnabled && !credentials ? () => setWantsSignIn(true) : undefined}
      />
    </MayChange.Provider>
  );
}

async function loadViewer(signal: AbortSignal): Promise<Viewer> {
  const access = await api.security.getSecurityStatus({}, { signal });
  if (!access.monitor && access.administeredBrokers.length === 0) return { access };
  const all = await listAll(
    (paging) => api.brokers.listBrokers(paging, { signal }),
    (page) => page.brokers,
  );
  const open = all.filter(({ name }) => access.monitor || access.administeredBrokers.includes(name));
  const defaultBroker = open.find(({ isDefault }) => isDefault)?.name;
  return { access, brokers: open.map(({ name }) => name).sort(naturalOrder), defaultBroker };
}

/** What was refused may be allowed now, and what was shown may not. */
function useRightsChange(rights: string | undefined): void {
  useEffect(() => (rights === undefined ? undefined : reloadAll), [rights]);
}

function SignIn({ refusedUser, needsTls = !isSecureContext }: { refusedUser?: string; needsTls?: boolean }): VNode {
  const action = useAction();
  const signIn = ({ user, password }: Record<string, string>): void =>
    action.ask(async () => {
      const header = basicAuthorization(user, password);
      await api.security.getSecurityStatus({}, { headers: { authorization: header } });
      authorization.value = header;
      reloadAll();
    });
  return (
    <main class="sign-in card">
      <img src="icon.svg" alt="" width="44" height="44" />
      <h1>Sign in to Waybill</h1>
      {refusedUser && (
        <p class="notice warn" role="alert">
          {refusedUser} is neither an administrator nor a monitor of this server.
        </p>
      )}
      {!needsTls ? (
        <Form onSubmit={signIn}>
          <Field label="User">
            <input name="user" autocomplete="username" autocapitalize="none" required autofocus />
          </Field>
          <Field label="Password">
            <input name="password" type="password" autocomplete="current-password" required />
          </Field>
          <Failure error={action.error} />
          <ActionButton action={action} class="primary">
            Sign in
          </ActionButton>
        </Form>
      ) : (
        <p class="notice warn">
          This connection is not encrypted.{' '}
          <a href={location.href.replace('http:', 'https:')}>Open the console over HTTPS</a>, on the same port.
        </p>
      )}
    </main>
  );
}
