import { create, equals } from '@bufbuild/protobuf';
import { type ServerSettings, ServerSettingsSchema } from '../../gen/ts/waybill/v1/server_pb.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { ServerLog } from './log/server-log.js';
import { targetsOf } from './log/settings.js';
import type { ServerState } from './state.js';

export function checkServerSettings({ description, log }: ServerSettings): void {
  if (Buffer.byteLength(description) > LIMITS.descriptionBytes) {
    const message = `The server's description is longer than ${LIMITS.descriptionBytes} bytes.`;
    throw new WaybillError('LIMIT_EXCEEDED', message, { field: 'description' });
  }
  if (log) targetsOf(log);
}

/** The settings of a server, and their effect on it. */
export class Settings {
  constructor(
    private readonly state: ServerState,
    private readonly log: ServerLog,
  ) {
    log.configure(this.current.log);
  }

  get current(): ServerSettings {
    return this.state.record.settings ?? create(ServerSettingsSchema);
  }

  /** Checks and stores what `edit` makes of the current settings, and puts it in force. */
  async update(edit: (current: ServerSettings) => ServerSettings): Promise<void> {
    let changed = false;
    await this.state.update((record) => {
      record.settings = edit(record.settings ?? create(ServerSettingsSchema));
      checkServerSettings(record.settings);
      changed = !equals(ServerSettingsSchema, record.settings, this.current);
    });
    if (!changed) return;
    this.log.configure(this.current.log);
    this.log.info('SERVER_SETTINGS_CHANGED', "The server's settings were changed.");
  }
}
