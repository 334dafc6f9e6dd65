import type { ApplyOptions } from '../../gen/ts/waybill/v1/config_pb.js';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { startServer } from '../support/server.js';

type Options = Partial<Omit<ApplyOptions, '$typeName'>>;

/** A server, with ConfigService in short. */
export async function configured(text?: string) {
  const server = await startServer();
  const config = server.service(ConfigService);
  const file = (content: string) => ({ name: 'test.adl', text: content });
  const site = Object.assign(server, {
    config,
    apply: async (content: string, options?: Options, broker = '') =>
      (await config.applyConfig({ broker, file: file(content), options })).plan!,
    applyToServer: async (content: string, options?: Options) =>
      (await config.applyServerConfig({ file: file(content), options })).plan!,
    export: (request = {}) => textOf(config.exportConfig(request)),
    exportServer: (request = {}) => textOf(config.exportServerConfig(request)),
    publishOrders: (count: number) =>
      server.service(EventService).publish({
        group: 'shops',
        events: Array.from({ length: count }, () => ({
          type: 'Shop::Order',
          body: { case: 'fields', value: { total: 5 } },
        })),
      }),
  });
  if (text) await site.apply(text);
  return site;
}

async function textOf(pieces: AsyncIterable<{ text: string }>) {
  let whole = '';
  for await (const { text } of pieces) whole += text;
  return whole;
}
