import { X509Certificate } from 'node:crypto';
import { SecuritySettingsSchema } from '../../../gen/ts/waybill/v1/security_pb.js';
import { SecurityService } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { realmOf } from '../../broker/clients/admission.js';
import { quote, WaybillError } from '../../base/errors.js';
import { describeCertificate } from '../../security/certificates.js';
import { certificatesAt, loadKeystore } from '../../security/keystore.js';
import { withoutSecrets } from '../../security/settings.js';
import { DEFAULT_AUTHENTICATOR } from '../../security/users.js';
import { checkedMs } from '../../base/time.js';
import { applyMask } from '../field-mask.js';
import { pageOf } from '../paging.js';
import { required } from '../request-fields.js';
import { implement } from '../service.js';

/** Loaded on first use: few servers ever sign a certificate, and the library would slow the start of all. */
const ownAuthority = (): Promise<typeof import('../../server/own-authority.js')> =>
  import('../../server/own-authority.js');

export const securityService = implement(SecurityService, {
  getSecurityStatus(_, { server: { security, brokers }, caller }) {
    const { roles } = security;
    const administered = brokers.all().filter((broker) => roles.holds(caller, 'broker-admin', realmOf(broker)));
    return {
      status: security.status(),
      caller: caller.connection,
      accessLabel: caller.accessLabel,
      serverAdmin: roles.holds(caller, 'server-admin'),
      monitor: roles.holds(caller, 'monitor'),
      administeredBrokers: administered.map(({ name }) => name).sort(),
    };
  },

  async getSecuritySettings(_, { server: { security } }) {
    const { saved, folder, tls } = security;
    const keystore = saved.tls && (await loadKeystore(folder, saved.tls).catch(() => undefined));
    return {
      settings: withoutSecrets(saved),
      activeTls: withoutSecrets({ ...saved, tls: tls?.settings }).tls,
      savedCertificate: keystore && describeCertificate(keystore.certificate),
      configFolder: folder.root,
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

  async secureServer({ admin, hosts }, { server }) {
    const authorityPem = await (await ownAuthority()).secureServer(server, required('admin', admin), hosts);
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
    return { user: await security.change(() => security.users.create(required('user', user), password)) };
  },

  async updateUser(request, { server: { security } }) {
    const user = required('user', request.user);
    const paths = required('update_mask', request.updateMask?.paths);
    const unknown = paths.find((path) => path !== 'password' && path !== 'access_label');
    if (unknown !== undefined) {
      const message = `update_mask names ${quote(unknown)}. Choose from: password, access_label.`;
      throw new WaybillError('INVALID_ARGUMENT', message, { field: 'update_mask' });
    }
    const password = paths.includes('password') ? request.password : undefined;
    const accessLabel = paths.includes('access_label') ? user.accessLabel : undefined;
    return { user: await security.change(() => security.users.update(user, { password, accessLabel })) };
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
