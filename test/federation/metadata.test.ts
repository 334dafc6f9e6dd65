import { create } from '@bufbuild/protobuf';
import { expect, test, vi } from 'vitest';
import { FactSchema } from '../../gen/ts/waybill/federation/v1/fact_pb.js';
import { Review } from '../../src/broker/catalog/review.js';
import { edited } from '../../src/federation/metadata/version.js';
import { startTerritory } from './site.js';

test('a removal of a member beats an older edit of it that was being taken in meanwhile', async () => {
  const [a, b] = await startTerritory('Europe', ['A', 'B']);
  await b.server.stop();
  const { metadata } = a.server.broker.federation;
  const key = `member/${metadata.members().find(({ record }) => record.name === 'B')!.id}`;
  const older = create(FactSchema, {
    ...metadata.fact(key)!,
    version: edited(metadata.versionOf(key), 'b', Date.now()),
  });
  const { run } = Review.prototype;
  const slow = vi.spyOn(Review.prototype, 'run').mockImplementationOnce(async function (this: Review) {
    await a.territories.removeMember({ name: 'B' });
    return run.call(this);
  });

  await metadata.receive([older]).finally(() => slow.mockRestore());
  expect(metadata.members().map(({ record }) => record.name)).toEqual(['A']);
});
