import { ServerService } from '../../gen/ts/waybill/v1/server_service_pb.js';
import { SupervisorService } from '../../gen/ts/waybill/v1/supervisor_service_pb.js';
import type { Clock } from '../base/clock.js';
import { hasReason, WaybillError } from '../base/errors.js';
import type { Feature } from '../base/feature-set.js';
import type { CallOptions } from './network.js';
import { createStub, type Opener } from './stub.js';

/** The server behind an address can be replaced by an older one, so its word is not taken for long. */
const REMEMBER_MS = 5000;

/** Throws unless a server has some features. An older server would drop their fields, and report success. */
export function requireFeatures(needed: readonly Feature[], listed: readonly string[], address: string): void {
  const lacking = needed.find(({ name }) => !listed.includes(name));
  if (!lacking) return;
  const message = `The server at ${address} lacks ${lacking.title} (the feature "${lacking.name}"). Upgrade it, or do without.`;
  throw new WaybillError('UNSUPPORTED', message, { feature: lacking.name });
}

/** What the server behind a channel has. It is asked only when a call needs a feature. */
export class ServerFeatures {
  private listed: readonly string[] = [];
  private staleMs = 0;

  constructor(
    private readonly channel: Opener & { readonly address: string },
    private readonly clock: Clock,
  ) {}

  async require(needed: readonly Feature[], options?: CallOptions): Promise<void> {
    if (this.clock.monotonic() >= this.staleMs || needed.some(({ name }) => !this.listed.includes(name))) {
      this.listed = await this.ask(options);
      this.staleMs = this.clock.monotonic() + REMEMBER_MS;
    }
    requireFeatures(needed, this.listed, this.channel.address);
  }

  /** The next call may reach another server. */
  forget(): void {
    this.listed = [];
  }

  private async ask(options?: CallOptions): Promise<readonly string[]> {
    try {
      return (await createStub(this.channel, ServerService).getServer({}, options)).server?.features ?? [];
    } catch (error) {
      if (!hasReason(error, 'UNSUPPORTED')) throw error;
      return (await createStub(this.channel, SupervisorService).getSupervisor({}, options)).features;
    }
  }
}
