import { create } from '@bufbuild/protobuf';
import {
  type BrokerConfiguration,
  BrokerConfigurationSchema,
  ConfigFormat,
  type Configuration,
  ConfigurationSchema,
} from '../../gen/ts/waybill/v1/config_pb.js';
import type { ConfigSelection } from '../../gen/ts/waybill/v1/config_service_pb.js';
import type { EventType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { KiB } from '../base/limits.js';
import { TimeSlice } from '../base/time-slice.js';
import { systemScheduler } from '../base/scheduler.js';
import type { Catalog } from '../broker/catalog/catalog.js';
import type { FederatedBroker } from '../federation/federation.js';
import { isWildcard, matchesType } from '../schema/type-names.js';
import type { Server } from '../server/server.js';
import { printAdl, printJson } from './printer.js';
import { CLIENTS, exported, GROUPS, TYPES } from './record-kinds.js';
import { BROKER_SECTIONS, SERVER_SECTIONS } from './sections.js';

const PIECE_LENGTH = 64 * KiB;

// Records never change in place, so gathering them in one turn gives a snapshot that can be printed at leisure.

export function exportServer(server: Server): Configuration {
  const brokers = server.brokers
    .list()
    .map(({ name, isDefault }) => ({ ...wholeBroker(server.brokers.get(name)), name, isDefault }))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const configuration = create(ConfigurationSchema, { brokers });
  for (const section of SERVER_SECTIONS) section.export(server, configuration);
  return configuration;
}

export function exportBroker(broker: FederatedBroker, only?: ConfigSelection): Configuration {
  return create(ConfigurationSchema, { broker: only ? selected(broker.catalog, only) : wholeBroker(broker) });
}

/** A configuration as a file, in pieces of whole lines. */
export async function* textOf(configuration: Configuration, format: ConfigFormat): AsyncGenerator<{ text: string }> {
  if (!(format in ConfigFormat))
    throw new WaybillError('INVALID_ARGUMENT', `There is no format ${format}.`, { field: 'format' });
  const slice = new TimeSlice(systemScheduler);
  let text = '';
  for (const line of format === ConfigFormat.JSON ? printJson(configuration) : printAdl(configuration)) {
    text += `${line}\n`;
    if (slice.due) await slice.rest();
    if (text.length < PIECE_LENGTH) continue;
    yield { text };
    text = '';
  }
  if (text !== '') yield { text };
}

function wholeBroker(broker: FederatedBroker): BrokerConfiguration {
  const configuration = create(BrokerConfigurationSchema);
  for (const section of BROKER_SECTIONS) section.export(broker, configuration);
  return configuration;
}

function selected(catalog: Catalog, only: ConfigSelection): BrokerConfiguration {
  if (only.eventTypes.length + only.clientGroups.length + only.clients.length === 0) {
    throw new WaybillError('INVALID_ARGUMENT', 'only names nothing. Leave it out to export all.', { field: 'only' });
  }
  const clients = only.clients.map((id) => catalog.requireClient(id));
  const temporary = clients.find((client) => client.temporary);
  if (temporary) {
    throw new WaybillError('WRONG_STATE', `The client ${quote(temporary.id)} is temporary, so no file can define it.`);
  }
  return create(BrokerConfigurationSchema, {
    eventTypes: exported(TYPES, new Set(only.eventTypes.flatMap((pattern) => typesMatching(catalog, pattern)))),
    clientGroups: exported(GROUPS, new Set(only.clientGroups.map((name) => catalog.requireGroup(name)))),
    clients: exported(CLIENTS, new Set(clients)),
  });
}

function typesMatching(catalog: Catalog, pattern: string): EventType[] {
  if (!isWildcard(pattern)) return [catalog.requireType(pattern).record];
  const types = TYPES.all(catalog).filter(({ name }) => matchesType(pattern, name));
  if (types.length > 0) return types;
  throw new WaybillError('EVENT_TYPE_NOT_FOUND', `No event type matches ${quote(pattern)}.`, {
    type: pattern.slice(0, 300),
  });
}
