import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ConfigService } from '../../gen/ts/waybill/v1/config_service_pb.js';
import { GatewayService } from '../../gen/ts/waybill/v1/gateway_service_pb.js';
import { TerritoryService } from '../../gen/ts/waybill/v1/territory_service_pb.js';
import type { Channel } from '../transport/channel.js';

export const HOME_BROKER = 'lisbon';

const TYPES = `
eventtype Shop::Order {
    description = "A customer has paid.";
    long id;
    double total;
    string customer;
    string country;
    date placed;
    struct { string sku; int quantity; } lines[];
}
eventtype Shop::Shipment {
    description = "A parcel has left the warehouse.";
    timeToLive = 7 d;
    long order;
    string carrier;
}`;

const SHOP = `
clientgroup "storefronts" { description = "Take orders."; canPublish = { Shop::Order }; }
clientgroup "finance" {
    description = "Books each order, strictly in turn. Fails on a total below zero.";
    canSubscribe = { Shop::Order };
    retry { backoff = 1 s; maxBackoff = 2 s; }
}
clientgroup "fulfilment" {
    description = "Pack, ship and tell the customer.";
    canPublish = { Shop::Shipment };
    canSubscribe = { Shop::Order, Shop::Shipment };
    deadLetterClient = "dead-letters";
}
client "webshop" { group = "storefronts"; }
client "billing" { group = "finance"; ordering = ByPublisher; subscription Shop::Order; }
client "fraud-check" { group = "finance"; subscription Shop::Order { filter = "total > 200"; } }
client "warehouse" { group = "fulfilment"; subscription Shop::Order { filter = "total > 0"; } }
client "mailer" { group = "fulfilment"; subscription Shop::Shipment; }
client "dead-letters" { group = "fulfilment"; }`;

/** The shop's Broker, a second one in its territory, and a gateway to a third. One server hosts them all. */
export async function buildSite(channel: Channel, address: string): Promise<void> {
  const config = channel.service(ConfigService);
  const territories = channel.service(TerritoryService);
  const at = (broker: string): { broker: string; addresses: string[] } => ({ broker, addresses: [address] });
  for (const name of ['porto', 'boston']) await channel.service(BrokerService).createBroker({ name });
  await config.applyConfig({ broker: HOME_BROKER, file: { text: TYPES + SHOP } });
  await config.applyConfig({ broker: 'boston', file: { text: TYPES } });

  await territories.createTerritory({ broker: HOME_BROKER, territory: { name: 'europe' } });
  await territories.joinTerritory({ broker: 'porto', member: at(HOME_BROKER) });
  await territories.createTerritory({ broker: 'boston', territory: { name: 'america' } });
  const sharedTypes = [{ type: 'Shop::Shipment', acceptPublish: true, acceptSubscribe: true }];
  for (const [broker, remoteTerritory, peer] of [
    [HOME_BROKER, 'america', 'boston'],
    ['boston', 'europe', HOME_BROKER],
  ]) {
    const gateway = { remoteTerritory, peers: [at(peer)], sharedTypes };
    await channel.service(GatewayService).createGateway({ broker, gateway });
  }
}
