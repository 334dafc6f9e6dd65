import { create } from '@bufbuild/protobuf';
import { type BrokerAddress, BrokerAddressSchema, type Member } from '../../../gen/ts/waybill/v1/territory_pb.js';
import { every } from '../../base/clock.js';
import { messageOf, quote } from '../../base/errors.js';
import type { Federation } from '../federation.js';
import { Application } from './joining.js';
import { describeTerritory } from '../status.js';

const LOOK_MS = 2000;

export function addressOfMember({ name, addresses, dialAddresses }: Member): BrokerAddress {
  return create(BrokerAddressSchema, { broker: name, addresses: dialAddresses.length > 0 ? dialAddresses : addresses });
}

/**
 * Servers that are configured at one moment cannot reach each other, and each founds the territory that its file names.
 * So a Broker that is alone keeps looking for the members that it expects, and moves into their territory if that has
 * more members or, failing that, the lower id. Returns a function that stops it.
 */
export function seekExpectedMembers(federation: Federation): () => void {
  const { broker, metadata } = federation;
  const applications = new Set<Application>();
  let lastProblem = '';

  async function look(): Promise<void> {
    const { territoryId, expectedMembers } = metadata.requireMembership();
    const wish = describeTerritory(federation);
    for (const member of expectedMembers) applications.add(new Application(federation, addressOfMember(member), wish));
    const answers = await Promise.allSettled(
      [...applications].map(async (application) => ({ application, ...(await application.look()) })),
    );
    const [best] = answers
      .flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []))
      .filter(({ id, members }) => id !== territoryId && (members > 1 || id < territoryId))
      .sort((a, b) => b.members - a.members || (a.id < b.id ? -1 : 1));
    if (best?.conflicts.length)
      throw new Error(
        best.conflicts
          .map(({ message }) => message)
          .slice(0, 5)
          .join(' '),
      );
    if (best && metadata.members().length === 1) await best.application.join({ from: territoryId });
  }

  function endLook(): void {
    for (const application of applications) application.close();
    applications.clear();
  }

  const stop = every(broker.clock, LOOK_MS, () => {
    const { membership } = metadata;
    if (!membership?.expectedMembers.length || metadata.members().length > 1 || applications.size > 0) return;
    void look()
      .catch((error) => {
        const text = `The Broker cannot join the other members of ${quote(membership.territory!.name)}: ${messageOf(error)}`;
        if (text !== lastProblem) broker.log.alert('JOIN_FAILED', (lastProblem = text));
      })
      .finally(endLook);
  });
  return () => {
    stop();
    endLook();
  };
}
