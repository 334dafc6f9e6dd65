import { create, toBinary } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { file_waybill_v1_common } from '../../gen/ts/waybill/v1/common_pb.js';
import { ConfigFormat } from '../../gen/ts/waybill/v1/config_pb.js';
import { anyFields, anyTypeName } from '../support/event-types.js';
import { configured } from './broker.js';
import { SHOP } from './parsing.js';

const awkward = fc.constantFrom(
  '"',
  '\\',
  '}',
  '*/',
  '//',
  ';',
  ' ',
  'eventtype',
  '__proto__',
  '\u2028',
  '\u202e',
  '\ufeff',
  '😀',
);
const anyText = fc
  .array(fc.oneof(awkward, fc.string({ unit: 'binary', maxLength: 4 }), fc.constant('\r\n')), { maxLength: 4 })
  .map((parts) => parts.join(''));
const anyName = anyText.map((text) => `n${text.replace(/[\p{Cc}@/\\]/gu, '')}`);
const anyInfoset = fc.dictionary(anyText, fc.oneof(anyText, fc.jsonValue({ maxDepth: 2 })), {
  maxKeys: 3,
  noNullPrototype: true,
});
const anyTime = fc
  .integer({ min: 0, max: 600_000_000 })
  .map((ms) => ({ seconds: BigInt(Math.floor(ms / 1000)), nanos: (ms % 1000) * 1e6 }));
const unique = <T extends object>(item: fc.Arbitrary<T>, key: keyof T) =>
  fc.uniqueArray(item, { selector: (it) => it[key], minLength: 1, maxLength: 3 });

const anyType = fc.record({
  name: anyTypeName,
  description: anyText,
  timeToLive: anyTime,
  storageType: fc.nat(2),
  allowUnknownFields: fc.boolean(),
  fields: anyFields(),
  infosets: fc.dictionary(anyTypeName, anyInfoset, { maxKeys: 2, noNullPrototype: true }),
});
const anyGroup = fc.record({
  name: anyName,
  description: anyText,
  storageType: fc.nat(2),
  deadLetterClient: anyName,
  retry: fc.record({ backoff: anyTime, maxDeliveries: fc.nat() }),
  queueLimit: fc.record({ maxBytes: fc.bigInt({ min: 0n, max: 2n ** 64n - 1n }), overflow: fc.nat(2) }),
  acl: fc.record({ users: fc.array(anyName, { maxLength: 12 }) }),
});
const anyClient = fc.record({
  id: anyName,
  appName: anyName,
  shared: fc.boolean(),
  ordering: fc.nat(3),
  infoset: anyInfoset,
  owner: fc.option(fc.record({ user: anyName, authenticator: anyName }), { nil: undefined }),
});
const anyBroker = fc.record({
  name: anyName,
  description: anyText,
  types: unique(anyType, 'name'),
  laterFields: anyFields(1),
  groups: unique(anyGroup, 'name'),
  clients: unique(anyClient, 'id'),
  word: anyName,
});

/** Fills a server by other means than a file, so that a fault of the parser cannot hide one of the printer. */
async function fill({ server }, { name, description, types, laterFields, groups, clients, word }) {
  const { catalog } = await server.brokers.create(name, {
    settings: { ...server.brokers.get('').settings.current, description },
  });
  const names = types.map((type) => type.name);
  const filter = `_env.pubId = "${word.replaceAll('"', '\\"')}"`;
  await catalog.change((draft) => types.forEach((type) => draft.putType(type)));
  await catalog.change(
    (draft) => {
      draft.putType({ ...types[0], fields: laterFields });
      for (const group of groups) draft.putGroup({ ...group, canPublish: names, canSubscribe: names });
      const subscriptions = [{ type: '*' }, ...names.map((type, id) => ({ type, id, filter }))];
      for (const client of clients) draft.putClient({ ...client, group: groups[0].name, subscriptions });
    },
    { force: true },
  );
}

function recordsOf({ catalog }) {
  const records = [...Array.from(catalog.types(), ({ record }) => record), ...catalog.groups(), ...catalog.clients()];
  const untimed = records.map(({ createTime, updateTime, ...record }) => [
    `${record.$typeName} ${record.name ?? record.id}`,
    record,
  ]);
  return Object.fromEntries(untimed);
}

describe('an export', () => {
  it.each([ConfigFormat.ADL, ConfigFormat.JSON])(
    'applied to an empty server, exports the same (format %i)',
    async (format) => {
      const [source, target] = [await configured(), await configured()];
      await fc.assert(
        fc.asyncProperty(anyBroker, anyText, async (broker, description) => {
          await source.server.settings.update((settings) => ({ ...settings, description }));
          await fill(source, broker);
          try {
            const text = await source.exportServer({ format });
            await target.applyToServer(text);
            expect(await target.exportServer({ format })).toBe(text);
            const [original, copy] = [source, target].map(({ server }) => recordsOf(server.brokers.get(broker.name)));
            expect(JSON.stringify(sorted(copy))).toEqual(JSON.stringify(sorted(original)));
            expect(await source.applyToServer(text, { prune: true })).toMatchObject({ changes: [], warnings: [] });
          } finally {
            for (const { server } of [source, target])
              if (server.brokers.has(broker.name)) await server.brokers.delete(broker.name);
            await target.server.settings.update((settings) => ({ ...settings, description: '' }));
          }
        }),
        { numRuns: 12 },
      );
    },
  );

  it('of a Broker has no name, states all numbers, and reads well', async () => {
    const site = await configured('eventtype A { int gone; struct { long x; } s[]; }');
    await site.apply(`broker { maxStoredBytes = 2147483648; }
      eventtype A { timeToLive = 7200; struct { long x; } s[]; infoset ui { "b": 1, "a": true } }
      clientgroup g { canSubscribe = { A }; } client c { group = "g"; subscription A; }`);
    expect(await site.export()).toMatchInlineSnapshot(`
      "_fileVersion = 1.0;

      broker {
          maxStoredBytes = 2 GiB;
      }

      eventtype A {
          timeToLive = 2 h;
          storageType = Guaranteed;
          retiredNumbers = { 1 };
          retiredNames = { "gone" };

          struct {
              long x = 1;
          } s[] = 2;
          infoset "ui" {
              "a": true,
              "b": 1
          }
      }

      clientgroup "g" {
          lifeCycle = ExplicitDestroy;
          storageType = Guaranteed;
          canSubscribe = { A };
      }

      client "c" {
          group = "g";
          shareLimit = 1;
          ordering = ByKey;
          subscription A;
      }
      "
    `);
  });

  it('carries the descriptor of a type that came from a .proto, to a Broker of another name', async () => {
    const site = await configured();
    const descriptorSet = toBinary(
      FileDescriptorSetSchema,
      create(FileDescriptorSetSchema, { file: [file_waybill_v1_common.proto] }),
    );
    await site.broker.catalog.change((draft) =>
      draft.putType({ name: 'P', protobuf: { descriptorSet, messageName: 'waybill.v1.Acl' } }),
    );
    const other = await site.server.brokers.create('other');
    await site.apply(await site.export(), {}, 'other');
    expect(other.catalog.type('P')!.record.revision).toBe(site.broker.catalog.type('P')!.record.revision);
    expect(await site.export({ broker: 'other' })).toBe(await site.export());
  });

  it('of single things has only those, and refuses what is not there', async () => {
    const site = await configured(SHOP);
    const text = await site.export({ only: { eventTypes: ['Shop::*', 'Shop::Order'], clients: ['billing'] } });
    expect(text.match(/^\w.*{$/gm)).toEqual([
      'eventtype Shop::Order {',
      'eventtype Shop::Refund {',
      'client "billing" {',
    ]);
    await expect(site.export({ only: { clientGroups: ['x'] } })).rejects.toMatchObject({ reason: 'GROUP_NOT_FOUND' });
    await expect(site.export({ only: {} })).rejects.toMatchObject({ reason: 'INVALID_ARGUMENT' });
  });

  it('leaves temporary clients out, and pruning spares them', async () => {
    const site = await configured(SHOP);
    await site.broker.catalog.change((draft) => void draft.putClient({ id: 'passing', group: 'shops' }));
    expect(await site.export()).not.toContain('passing');
    expect(await site.apply(SHOP, { prune: true })).toMatchObject({ destroyed: 0 });
  });
});

/** Without the order of keys, or the sign of a zero, neither of which an infoset keeps. */
function sorted(value: unknown): unknown {
  if (typeof value === 'bigint') return `${value}`;
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value).filter(([, inner]) => inner !== undefined);
  return entries.sort(([a], [b]) => (a < b ? -1 : 1)).map(([key, inner]) => [key, sorted(inner)]);
}
