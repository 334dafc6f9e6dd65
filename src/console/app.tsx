import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, authorization, basicAuthorization, listAll, unless } from './api.js';
import { reloadAll, useAction, useLoad } from './loading.js';
import { useValue } from './observable.js';
import { useRoute } from './route.js';
import { Shell } from './shell.js';
import { Field, Form } from './ui/form.js';
import { Failure, Wait } from './ui/states.js';
import { MayChange } from './viewer.js';

/** Finds out who the operator is, and shows the console or asks for a password. */
export function App(): VNode {
  const credentials = useValue(authorization);
  const { query } = useRoute();
  const [wantsSignIn, setWantsSignIn] = useState(false);
  const loaded = useLoad(
    async (signal) => {
      const access = await api.security.getSecurityStatus({}, { signal }).catch(unless('UNAUTHENTICATED'));
      if (!access?.monitor && !access?.administeredBrokers.length) return { access };
      const brokers = await listAll(
        (paging) => api.brokers.listBrokers(paging, { signal }),
        (page) => page.brokers,
      );
      return { access, brokers };
    },
    [credentials],
    0,
  );
  if (loaded.error?.reason === 'ENCRYPTION_REQUIRED') return <SignIn needsTls />;
  if (!loaded.value) return <Wait for={loaded}>{() => null}</Wait>;

  const { access, brokers } = loaded.value;
  const user = access?.caller?.identity?.user;
  if (!access || !brokers || (wantsSignIn && !credentials)) return <SignIn refusedUser={brokers ? undefined : user} />;
  const open = brokers.filter(({ name }) => access.monitor || access.administeredBrokers.includes(name));
  const broker = query.broker ?? open.find(({ isDefault }) => isDefault)?.name;
  const signOut = (): void => {
    authorization.value = undefined;
    setWantsSignIn(false);
    reloadAll();
  };
  return (
    <MayChange.Provider value={access.serverAdmin || access.administeredBrokers.includes(broker ?? '')}>
      <Shell
        key={broker}
        broker={broker}
        brokers={open.map(({ name }) => name)}
        user={user}
        onSignOut={signOut}
        onSignIn={access.status?.basicAuthEnabled && !credentials ? () => setWantsSignIn(true) : undefined}
      />
    </MayChange.Provider>
  );
}

function SignIn({ refusedUser, needsTls = !isSecureContext }: { refusedUser?: string; needsTls?: boolean }): VNode {
  const action = useAction();
  const signIn = ({ user, password }: Record<string, string>): void =>
    action.run(async () => {
      const header = basicAuthorization(user, password);
      await api.security.getSecurityStatus({}, { headers: { authorization: header } });
      authorization.value = header;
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
          <button class="primary" disabled={action.busy}>
            Sign in
          </button>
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
