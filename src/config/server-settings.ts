import { equals } from '@bufbuild/protobuf';
import { type ServerSettings, ServerSettingsSchema } from '../../gen/ts/waybill/v1/server_pb.js';
import { checkServerSettings } from '../server/settings.js';
import { Block } from './block.js';
import { combine } from './merge.js';
import { attemptOn } from './places.js';
import type { ServerSection } from './section.js';

const SETTINGS = Block.of(ServerSettingsSchema);

export const serverSettings: ServerSection = {
  export(server, into) {
    into.server = server.settings.current;
  },

  async apply(server, { server: wanted }, job) {
    if (!wanted) return;
    const { source, plan } = job;
    const settle = (current: ServerSettings): ServerSettings => combine(SETTINGS, current, wanted, job);
    const before = server.settings.current;
    const after = settle(before);
    if (equals(ServerSettingsSchema, before, after)) return plan.leave();
    attemptOn(source, ServerSettingsSchema, wanted, () => checkServerSettings(after));
    plan.edit({ kind: 'server' }, SETTINGS, { before, after });
    if (!job.dryRun && source.errorCount === 0) await server.settings.update(settle);
  },
};
