import { clone } from '@bufbuild/protobuf';
import { type SecuritySettings, SecuritySettingsSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { checkAcl, isEmptyAcl } from './acl.js';
import { checkIssuers } from './issuer-settings.js';
import { checkUserName } from './user-file.js';

/** Checks what needs no file, and unsets what is empty, so that settings which mean the same are equal. */
export function defineSecuritySettings(input: SecuritySettings): SecuritySettings {
  const { adminAcl, monitorAcl, tls, login } = input;
  checkAcl(adminAcl, 'admin_acl');
  checkAcl(monitorAcl, 'monitor_acl');
  checkIssuers(input.issuers);
  if (login?.user || login?.password) checkUserName(login.user);
  if ([login?.password, tls?.keystorePassword].some((text = '') => Buffer.byteLength(text) > LIMITS.passwordBytes)) {
    throw new WaybillError('LIMIT_EXCEEDED', `A password has at most ${LIMITS.passwordBytes} bytes.`);
  }
  return {
    ...input,
    adminAcl: isEmptyAcl(adminAcl) ? undefined : adminAcl,
    monitorAcl: isEmptyAcl(monitorAcl) ? undefined : monitorAcl,
    login: login?.user ? login : undefined,
  };
}

export function withoutSecrets(settings: SecuritySettings): SecuritySettings {
  const shown = clone(SecuritySettingsSchema, settings);
  if (shown.tls) shown.tls.keystorePassword = '';
  if (shown.login) shown.login.password = '';
  return shown;
}
