import { createClient } from '../workload/clients.js';
import { change, firstDefinitions } from '../workload/definitions.js';
import { createGateway, federate } from '../workload/federation.js';
import { Office } from '../workload/office.js';
import { applyPlannedSettings } from '../workload/settings.js';
import type { World } from '../world/world.js';

/** Long enough for every subscription to have crossed every link. */
const SPREAD_MS = 2000;

/** Starts the servers, connects them, and gives them their definitions and clients. No fault is at work. */
export async function setUp(world: World): Promise<Office[]> {
  const { nodes, history, loop } = world;
  const dice = world.dice.fork('programs');
  const site: Office[] = [];
  for (const node of nodes) site.push(new Office(world, dice, node, site));
  await Promise.all(nodes.map((node) => node.start()));

  const definitions = firstDefinitions(world.dice.fork('definitions'));
  for (const office of site) {
    await applyPlannedSettings(office);
    const op = await change(office, definitions);
    if (!op.confirmed) await world.abort('all works while there are no faults', `"${op.what}" was refused.`);
    await federate(office);
  }
  for (const office of site) await createGateway(office);
  for (const office of site) await Promise.all(office.broker.lasting.map((client) => createClient(office, client)));
  if (history.federated) await loop.sleep(SPREAD_MS);
  history.stormBeganAt = loop.stamp();
  return site;
}
