import { X509Certificate } from 'node:crypto';
import { type Right, RightSchema, SecuritySettingsSchema, type User } from '../../../gen/ts/waybill/v1/security_pb.js';
import { SecurityService } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { realmOf } from '../../broker/clients/admission.js';
import { quote, WaybillError } from '../../base/errors.js';
import { describeCertificate } from '../../security/certificates.js';
import { certificatesAt, loadKeystore } from '../../security/keystore.js';
import { withoutSecrets } from '../../security/settings.js';
import { DEFAULT_AUTHENTICATOR } from '../../security/users.js';
import { LIMITS } from '../../base/limits.js';
import { checkedMs, timestampOrUnset } from '../../base/time.js';
import { openGroupsOf } from '../../server/open-groups.js';
import { rightsOf } from '../../server/rights.js';
import { applyMask } from '../field-mask.js';
import { pageOf } from '../paging.js';
import { sizeOf } from '../reply-size.js';
import { required } from '../request-fields.js';
import { implement } from '../service.js';

/** Loaded on first use: few servers ever sign a certificate, and the library would slow the start of all. */
const ownAuthority = (): Promise<typeof import('../../server/own-authority.js')> =>
  import('../../server/own-authority.js');

const USER_PATHS = ['password', 'access_label', 'overlap'];

export const securityService = implement(SecurityService, {
  getSecurityStatus(_, { server: { security, brokers }, caller }) {
    const { roles } = security;
    const administered = brokers.all().filter((broker) => roles.holds(caller, 'broker-admin', realmOf(broker)));
    const monitored = brokers.all().filter((broker) => roles.holds(caller, 'monitor', realmOf(broker)));
    return {
      status: security.status(),
      caller: caller.connection,
      accessLabel: caller.accessLabel,
      serverAdmin: roles.holds(caller, 'server-admin'),
      monitor: roles.holds(caller, 'monitor'),
      administeredBrokers: administered.map(({ name }) => name).sort(),
      claimedGroups: [...(caller.claimedGroups ?? [])],
      expireTime: timestampOrUnset(security.gate.endOf(caller)),
      openGroups: openGroupsOf(
        security,
        monitored.sort((a, b) => (a.name < b.name ? -1 : 1)),
      ),
    };
  },

  // The Gate has done the work by now, as it does for any call.
  renewSignIn: (_, { server, caller }) => ({ expireTime: timestampOrUnset(server.security.gate.endOf(caller)) }),

  listRights(request, { server: { security, brokers } }) {
    const identity = required('identity', request.identity);
    required('identity.user', identity.user || undefined);
    if (
      request.claimedGroups.length > LIMITS.claimedGroups ||
      identity.user.length + identity.authenticator.length > 2 * LIMITS.aclEntryBytes
    ) {
      const message = `An identity has two names of up to ${LIMITS.aclEntryBytes} bytes, and up to ${LIMITS.claimedGroups} claimed groups.`;
      throw new WaybillError('LIMIT_EXCEEDED', message);
    }
    const rights = rightsOf(security, brokers.all(), identity, request.claimedGroups);
    const keyOf = (right: Right): string =>
      [right.identity!.authenticator, right.broker, right.kind, right.name].join('\0');
    const page = pageOf(rights, request, keyOf, sizeOf(RightSchema));
    return { rights: page.items, nextPageToken: page.nextPageToken };
  },

  async getSecuritySettings(_, { server: { security } }) {
    const { saved, folder, tls } = security;
    const issuers = security.issuers.status();
    const keystore = saved.tls && (await loadKeystore(folder, saved.tls).catch(() => undefined));
    return {
      settings: withoutSecrets(saved),
      activeTls: withoutSecrets({ ...saved, tls: tls?.settings }).tls,
      savedCertificate: keystore && describeCertificate(keystore.certificate),
      configFolder: folder.root,
      issuers,
    };
  },

  async updateSecuritySettings({ settings, updateMask, force, saveOnly }, { server: { security }, caller }) {
    const aboutTls = updateMask?.paths.some((path) => /^tls(\.|$)/.test(path));
    const tls = saveOnly ? 'save' : 'reload';
    const change = { caller, force, tls: aboutTls ? tls : undefined } as const;
    await security.update((saved) => applyMask(SecuritySettingsSchema, saved, settings, updateMask), change);
    return { settings: withoutSecrets(security.saved), status: security.status() };
  },

  async reloadSecurity(_, { server: { security } }) {
    await security.reload();
    return { status: security.status() };
  },

  async secureServer({ admin, ...choices }, { server }) {
    const authorityPem = await (await ownAuthority()).secureServer(server, required('admin', admin), choices);
    return { authorityPem, status: server.security.status() };
  },

  async issueCertificate({ subject, publicKeyPem, lifetime }, { server }) {
    const { issueCertificate, LONGEST_LIFETIME_MS } = await ownAuthority();
    const lifetimeMs = checkedMs('lifetime', lifetime, LONGEST_LIFETIME_MS);
    const certificatePem = await issueCertificate(server, subject, publicKeyPem, lifetimeMs);
    return { certificatePem, certificate: describeCertificate(new X509Certificate(certificatePem)) };
  },

  async listCertificates({ path, password }, { server }) {
    const certificates = await certificatesAt(server.security.folder, required('path', path || undefined), password);
    return { certificates: certificates.map(describeCertificate) };
  },

  listUsers(request, { server }) {
    const page = pageOf(server.security.users.list(), request, ({ authenticator, name }) => `${authenticator} ${name}`);
    return { users: page.items, nextPageToken: page.nextPageToken };
  },

  async createUser({ user, password }, { server: { security } }) {
    const { authenticator } = required('user', user);
    const add = (): Promise<User> => {
      if (!security.issuers.named(authenticator)) return security.users.create(user!, password);
      const message = `${quote(authenticator)} is the name of a token issuer. Choose another for the user file.`;
      throw new WaybillError('INVALID_NAME', message, { field: 'authenticator' });
    };
    return { user: await security.change(add) };
  },

  async updateUser(request, { server: { security } }) {
    const user = required('user', request.user);
    const paths = required('update_mask', request.updateMask?.paths);
    const unknown = paths.find((path) => !USER_PATHS.includes(path));
    if (unknown !== undefined) {
      const message = `update_mask names ${quote(unknown)}. Choose from: ${USER_PATHS.join(', ')}.`;
      throw new WaybillError('INVALID_ARGUMENT', message, { field: 'update_mask' });
    }
    const password = paths.includes('password') ? request.password : undefined;
    const accessLabel = paths.includes('access_label') ? user.accessLabel : undefined;
    const overlapMs = paths.includes('overlap')
      ? checkedMs('overlap', request.overlap, LIMITS.passwordOverlapMs)
      : undefined;
    return { user: await security.change(() => security.users.update(user, { password, accessLabel, overlapMs })) };
  },

  async deleteUser({ name, authenticator, force }, { server: { security }, caller }) {
    const own = caller.connection.identity;
    if (!force && own?.user === name && own.authenticator === (authenticator || DEFAULT_AUTHENTICATOR)) {
      throw new WaybillError('WOULD_LOCK_OUT', `${quote(name)} is your own user. Force it if that is meant.`);
    }
    await security.change(() => security.users.delete({ name, authenticator }));
    return {};
  },
});
