import { create, equals } from '@bufbuild/protobuf';
import { type SecuritySettings, SecuritySettingsSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { WaybillError } from '../base/errors.js';
import { defineSecuritySettings, withoutSecrets } from '../security/settings.js';
import { Block } from './block.js';
import { combine } from './merge.js';
import { placeInRecord } from './places.js';
import type { ServerSection } from './section.js';

const SETTINGS = Block.of(SecuritySettingsSchema);

export const securitySettings: ServerSection = {
  export({ security }, into) {
    if (!equals(SecuritySettingsSchema, security.saved, create(SecuritySettingsSchema)))
      into.security = withoutSecrets(security.saved);
  },

  async apply({ security }, { security: wanted }, job) {
    if (!wanted) return;
    const { source, plan, caller, force } = job;
    const settle = (saved: SecuritySettings): SecuritySettings => combine(SETTINGS, saved, wanted, job);
    try {
      const [before, after] = [security.saved, defineSecuritySettings(settle(security.saved))];
      if (equals(SecuritySettingsSchema, before, after)) return plan.leave();
      await security.update(settle, { caller, force, dryRun: job.dryRun || source.errorCount > 0 });
      plan.edit({ kind: 'security' }, SETTINGS, { before, after });
    } catch (error) {
      if (!(error instanceof WaybillError) || error.retryable) throw error;
      source.error(placeInRecord(source, SecuritySettingsSchema, wanted, error.metadata), error.message, error.reason);
    }
  },
};
