import { ConfigService } from '../../../gen/ts/waybill/v1/config_service_pb.js';
import type { ApplyOptions } from '../../../gen/ts/waybill/v1/config_pb.js';
import { type Application, applyConfiguration, attemptConfiguration } from '../../config/apply.js';
import { checkAlone } from '../../config/check.js';
import { exportBroker, exportServer, textOf } from '../../config/export.js';
import { readConfiguration } from '../../config/read.js';
import { type Call, implement } from '../service.js';

export const configService = implement(ConfigService, {
  async checkConfig(request, call) {
    const file = await readConfiguration(request.file);
    if (request.options) {
      const options = { ...request.options, dryRun: true };
      await attemptConfiguration(file, applicationOf({ broker: request.broker, options }, call, false));
    } else await checkAlone(file);
    return { errors: file.source.problems(), warnings: file.source.warnings() };
  },

  async applyConfig(request, call) {
    const file = await readConfiguration(request.file);
    call.signal.throwIfAborted();
    return { plan: await applyConfiguration(file, applicationOf(request, call, false)) };
  },

  async applyServerConfig(request, call) {
    const file = await readConfiguration(request.file);
    call.signal.throwIfAborted();
    return { plan: await applyConfiguration(file, applicationOf(request, call, true)) };
  },

  exportConfig: (request, call) => textOf(exportBroker(call.broker(request), request.only), request.format),
  exportServerConfig: (request, call) => textOf(exportServer(call.server), request.format),
});

function applicationOf(
  request: { broker: string; options?: ApplyOptions },
  call: Call,
  wholeServer: boolean,
): Application {
  const { server, caller } = call;
  return { server, caller, broker: () => call.broker(request), wholeServer, options: request.options };
}
