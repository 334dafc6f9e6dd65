import { BrokerSettingsSchema } from '../../../gen/ts/waybill/v1/broker_pb.js';
import { BrokerService } from '../../../gen/ts/waybill/v1/broker_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { brokerStats } from '../../server/broker-stats.js';
import { setBrokerSettings } from '../../server/brokers.js';
import { applyMask } from '../field-mask.js';
import { pageOf } from '../paging.js';
import { implement } from '../service.js';

export const brokerService = implement(BrokerService, {
  async createBroker({ name, settings, makeDefault }, { server: { brokers } }) {
    await brokers.create(name, { settings, makeDefault });
    return { broker: brokers.describe(name) };
  },

  getBroker(request, call) {
    const { name, settings } = call.broker(request);
    return { broker: call.server.brokers.describe(name), settings: settings.current };
  },

  listBrokers(request, { server }) {
    const { items, nextPageToken } = pageOf(
      server.brokers.list(),
      request,
      ({ name }) => name,
      ({ name, description }) => Buffer.byteLength(name + description),
    );
    return { brokers: items, nextPageToken };
  },

  async updateBroker(request, call) {
    const broker = call.broker(request);
    const { settings, updateMask } = request;
    await setBrokerSettings(broker, (current) => applyMask(BrokerSettingsSchema, current, settings, updateMask));
    return { settings: broker.settings.current };
  },

  async setDefaultBroker({ name, none }, { server }) {
    if (none === Boolean(name)) throw new WaybillError('INVALID_ARGUMENT', 'Give either name or none.');
    await server.brokers.setDefault(name);
    return {};
  },

  async deleteBroker({ broker }, { server }) {
    await server.brokers.delete(broker);
    return {};
  },

  getBrokerStats: (request, call) => ({ stats: brokerStats(call.broker(request)) }),
});
