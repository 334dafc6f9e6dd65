import { LinkState } from '../../../gen/ts/waybill/v1/link_pb.js';
import { territoryOf } from '../model/site.js';
import { rejoin, reopenGateway } from '../workload/federation.js';
import type { Office } from '../workload/office.js';
import { forceTransactions } from '../workload/transactions.js';
import type { World } from '../world/world.js';

/** Longer than any session lives without its program. */
const SESSIONS_END_MS = 16_000;
const PATIENCE_MS = 90_000;

/**
 * Tries a step until it reports no more trouble, and ends the run if that takes too long.
 *
 * @param step Returns what is still wrong, in words.
 */
export async function eventually(world: World, rule: string, step: () => Promise<string | undefined>): Promise<void> {
  const deadline = world.loop.now + PATIENCE_MS;
  for (let trouble, pauseMs = 100; (trouble = await step()); pauseMs = Math.min(1.3 * pauseMs, 3000)) {
    if (world.loop.now > deadline) await world.abort(rule, trouble);
    await world.loop.sleep(pauseMs);
  }
}

/** The first trouble at any office, after trying each. */
export async function atEach(
  site: readonly Office[],
  step: (office: Office) => Promise<string | undefined>,
): Promise<string | undefined> {
  return (await Promise.all(site.map(step))).find(Boolean);
}

/** Waits until every fault has passed, every server is up, and the sessions of the storm are gone. */
export async function calmDown(world: World): Promise<void> {
  const { loop, history, nodes } = world;
  await loop.sleep(Math.max(0, ...history.faults.map(({ end }) => end - loop.now)));
  await eventually(world, 'a server starts on its own data', () => {
    const away = nodes.find(({ state, broker }) => state !== 'up' || broker.mayStop(loop.now));
    return Promise.resolve(away && `${away.name} is not back.`);
  });
  await loop.sleep(SESSIONS_END_MS);
}

/** Does what an administrator must, before everything can drain. */
export async function tidyUp(world: World, site: readonly Office[]): Promise<void> {
  for (const { operator } of site) await operator.insist('resume publishing', (api) => api.server.resumePublishing({}));
  await eventually(world, 'a prepared transaction can be committed', () =>
    atEach(site, async (office) => {
      const listed = await forceTransactions(office, 1);
      return listed?.length === 0 ? undefined : `${office.node.name} still lists ${listed?.[0].externalId}.`;
    }),
  );
  for (const office of site) await reopenGateway(office);
  await eventually(world, 'the members of a territory find together', () => atEach(site, checkMembers));
}

async function checkMembers(office: Office): Promise<string | undefined> {
  const { operator, history, broker } = office;
  const territory = territoryOf(history.site, broker.name);
  if (!territory) return undefined;
  const op = operator.begin('list the members');
  const members = (await operator.call(op, (api) => api.territories.listMembers({})))?.members;
  if (op.reason === 'NOT_FEDERATED') await rejoin(office);
  if (!members) return `${broker.name} is in no territory.`;
  const down = members.find(({ local, link }) => !local && ![LinkState.UP, LinkState.WAITING].includes(link!.state));
  if (down) return `The link from ${broker.name} to ${down.name} is down: ${down.link!.problem}`;
  const complete = members.length === history.site.territories[territory].length;
  return complete ? undefined : `${broker.name} knows only of ${members.map(({ name }) => name).join(' and ')}.`;
}
