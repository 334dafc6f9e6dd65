import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { type DescMessage, fromJson, type JsonObject, toJson } from '@bufbuild/protobuf';
import type { Command } from 'commander';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { BrokerService } from '../../gen/ts/waybill/v1/broker_service_pb.js';
import { ChangeService } from '../../gen/ts/waybill/v1/change_service_pb.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { GatewayService } from '../../gen/ts/waybill/v1/gateway_service_pb.js';
import { SecuritySettingsSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { TerritoryService } from '../../gen/ts/waybill/v1/territory_service_pb.js';
import { buildProgram } from '../../src/cli/program.js';
import { UserFile } from '../../src/security/user-file.js';
import { startSite } from '../security/fixture.js';
import { PUBLIC_RPCS } from '../support/api.js';
import { field } from '../support/event-types.js';
import { passwordOf } from '../support/secured.js';
import { type Knob, type Updater, updaters } from './updates.js';

/** What the server works out for itself. */
const DERIVED = /\.(update_time|revision|link|queue|problem|synchronized|complete|active)(\.|$)/;
const KEYS = ['name', 'id', 'type', 'broker'];
const rpcNamed = (name: string) => PUBLIC_RPCS.find((method) => method.name === name)!;
const jsonOf = (schema: DescMessage, message) => toJson(schema, message, { useProtoFieldName: true }) as JsonObject;

/** An address that turns every connection away. So do the two ports below it, which a link with TLS dials. */
async function deadEnd(): Promise<string> {
  const listen = async (port: number) => {
    const server = createServer((socket) => socket.destroy());
    onTestFinished(() => void server.close());
    await once(server.listen(port, '127.0.0.1'), 'listening');
    return (server.address() as AddressInfo).port;
  };
  const lowest = await listen(0);
  return Promise.all([listen(lowest + 1), listen(lowest + 2)]).then(() => `127.0.0.1:${lowest + 2}`, deadEnd);
}

/** A server with one of everything that can be updated, and others beside it. */
async function startFurnished() {
  const site = await startSite();
  const { server, admin, issuer } = site;
  const collector = createSocket('udp4');
  onTestFinished(() => void collector.close());
  await once(collector.bind(0, '127.0.0.1'), 'listening');
  const tcp = [await deadEnd(), await deadEnd()];
  server.write('keys.json', await issuer.keySet());
  await site.setSecurity({
    issuers: [
      issuer.settings('corp', { keysFile: 'keys.json' }),
      issuer.settings('other', { url: 'other', keysFile: 'keys.json' }),
    ],
    login: { user: 'admin', password: passwordOf('admin') },
  });
  const limits = { retry: { backoff: { seconds: 1n } }, queueLimit: { maxLength: 5n }, deadLetterClient: 'dead' };
  await admin.service(ChangeService).changeDefinitions({
    eventTypes: [{ name: 'Refund', fields: [field('int n'), field('int m')], infosets: { other: { kept: true } } }],
    clientGroups: ['shop', 'depot'].map((name) => ({
      name,
      canPublish: ['Order'],
      canSubscribe: ['Order'],
      ...limits,
    })),
  });
  for (const id of ['billing', 'bystander'])
    await admin
      .service(ClientService)
      .createClient({ client: { id, group: 'shop', shared: true, owner: { user: 'alice' } } });
  const territories = admin.service(TerritoryService);
  await territories.createTerritory({ territory: { name: 'West' } });
  const sharedTypes = ['Order', 'Refund'].map((type) => ({ type, acceptSubscribe: true, filter: 'n > 0' }));
  const peers = [{ broker: 'X', addresses: [tcp[0]] }];
  await admin.service(GatewayService).createGateway({ gateway: { remoteTerritory: 'East', peers, sharedTypes } });
  for (const name of ['a', 'b']) await admin.service(BrokerService).createBroker({ name });
  await territories.createTerritory({ broker: 'a', territory: { name: 'Pair' } });
  await territories.joinTerritory({ broker: 'b', member: { broker: 'a', addresses: [server.address] } });

  const contexts = join(server.configFolder, 'contexts.json');
  const call = async (name: string, request: object) => {
    const method = rpcNamed(name);
    return jsonOf(method.output, await admin.service(method.parent)[method.localName](request));
  };
  async function snapshot() {
    const read = async (name: string, part: string, request = {}) => (await call(name, request))[part];
    const parts = {
      server: read('GetServerSettings', 'settings'),
      broker: read('GetBroker', 'settings'),
      types: Promise.all(['Order', 'Refund'].map((name) => read('GetEventType', 'event_type', { name }))),
      infosets: read('ListInfosets', 'infosets', { type: 'Refund' }),
      groups: read('ListClientGroups', 'client_groups'),
      clients: Promise.all(['billing', 'bystander'].map((clientId) => read('GetClient', 'client', { clientId }))),
      territory: read('GetTerritory', 'territory'),
      members: read('ListMembers', 'members', { broker: 'a' }),
      gateway: read('GetGateway', 'gateway', { remoteTerritory: 'East' }),
      // With their secrets, which the API withholds.
      security: jsonOf(SecuritySettingsSchema, server.server.security.saved),
      users: [...new UserFile(readFileSync(join(server.configFolder, 'users/local.users')), '').entries.values()].map(
        ({ accessLabel, ...rest }) => ({ ...rest, access_label: accessLabel }),
      ),
      contexts: existsSync(contexts) ? JSON.parse(readFileSync(contexts, 'utf8')).contexts : {},
    };
    const values = await Promise.all(Object.values(parts));
    return new Map(Object.keys(parts).flatMap((name, index) => leaves(values[index], name)));
  }

  function byCommand({ command, positional, stdin }: Updater, choices: Choice[]) {
    const words = command!.replace('a@', `a@${server.status().tlsAddress}`).split(' ');
    for (const [[flag], [text]] of choices)
      words.push(...(positional ? `${flag ?? ''} ${text}`.split(' ').filter(Boolean) : [flag!, text]));
    return site.run(words, { stdin: stdin?.(), env: { WAYBILL_CONTEXTS: contexts } });
  }
  function byRpc({ rpc, stdin }: Updater, choices: Choice[]) {
    const [name, holder, identity, rest] = rpc!;
    if (name === 'UpdateInfosets')
      return call(name, { type: 'Refund', set: [{ name: choices[0][0][1], content: JSON.parse(stdin!()) }] });
    const resource = { ...identity };
    for (const [[, path], [, json]] of choices) {
      const steps = path.split('.');
      const parent = steps.slice(0, -1).reduce((object, step) => (object[step] ??= {}), resource);
      if (json !== undefined) parent[steps.at(-1)!] = json;
    }
    const request = fromJson(rpcNamed(name).input, { ...rest, [holder]: resource });
    return call(name, { ...request, updateMask: { paths: choices.map(([[, path]]) => path) }, $typeName: undefined });
  }
  const all = updaters({ tcp, udp: `127.0.0.1:${collector.address().port}`, issuerUrl: issuer.url });
  return { all, snapshot, byCommand, byRpc };
}

type Choice = [Knob, Knob[2][number]];

/** Every value by its path. An item of a list has its name there. */
function leaves(value: unknown, path: string): [string, string][] {
  if (DERIVED.test(path) || value === undefined) return [];
  const key = Array.isArray(value) && KEYS.find((name) => value[0]?.[name]);
  if (key) return (value as object[]).flatMap((item) => leaves(item, `${path}.${item[key]}`));
  if (typeof value !== 'object' || Array.isArray(value)) return [[path, JSON.stringify(value)]];
  return Object.entries(value!).flatMap(([name, inner]) => leaves(inner, `${path}.${name}`));
}

test('an update by any command or RPC changes what it names, and nothing else', { timeout: 120_000 }, async () => {
  const { all, snapshot, byCommand, byRpc } = await startFurnished();
  let before = await snapshot();
  const within = (path: string, place: string) => path === place || path.startsWith(`${place}.`);

  /** Returns the paths that changed. */
  async function update(updater: Updater, apply: typeof byRpc, choices: Choice[]) {
    await apply(updater, choices);
    const after = await snapshot();
    const changed = [...new Set([...before.keys(), ...after.keys()])].filter(
      (path) => before.get(path) !== after.get(path),
    );
    before = after;
    const named = choices
      .flatMap(([[, path, , also = []]]) => [path, ...also])
      .map((path) => `${updater.resource}.${path}`);
    const strays = changed.filter((path) => !named.some((place) => within(path, place)));
    expect(
      strays,
      `${apply.name}: ${updater.command} ${choices.map(([[, path], [text]]) => `${path}=${text}`)}`,
    ).toEqual([]);
    return changed;
  }

  const ways = all.flatMap((updater) => [
    { updater, apply: byCommand, knobs: updater.knobs.filter(([flag]) => flag ?? updater.positional) },
    ...(updater.rpc ? [{ updater, apply: byRpc, knobs: updater.knobs }] : []),
  ]);
  const steps = ways.map(({ updater, apply, knobs }) =>
    fc
      .shuffledSubarray(knobs, { minLength: 1, maxLength: updater.positional ? 1 : Math.min(3, knobs.length) })
      .chain((some) =>
        fc.tuple(...some.map((knob) => fc.constantFrom(...knob[2]).map((value): Choice => [knob, value]))),
      )
      .map((choices) => ({ updater, apply, choices })),
  );

  // First each knob alone, until it shows. That proves the snapshot sees it, and leaves few settings at their defaults.
  const seen = new Set<string>();
  for (const { updater, apply, knobs } of ways.toReversed()) {
    for (const knob of knobs) {
      const place = `${updater.resource}.${knob[1]}`;
      for (const value of knob[2].toReversed())
        if (!seen.has(place) && (await update(updater, apply, [[knob, value]])).some((path) => within(path, place)))
          seen.add(place);
    }
  }
  const places = all.flatMap(({ resource, knobs }) => knobs.map(([, path]) => `${resource}.${path}`));
  expect(places.filter((place) => !seen.has(place))).toEqual([]);

  // Each run starts from where the last one ended, so a failure cannot be shrunk.
  const round = fc.tuple(...steps).chain((drawn) => fc.shuffledSubarray(drawn, { minLength: drawn.length }));
  await fc.assert(
    fc.asyncProperty(round, async (drawn) => {
      for (const { updater, apply, choices } of drawn) await update(updater, apply, choices);
    }),
    { numRuns: Number(process.env.UPDATE_ROUNDS ?? 3), endOnFailure: true },
  );
});

test('that property covers every Update RPC, and every command that sets or shares', () => {
  const all = updaters({ tcp: [''], udp: '', issuerUrl: '' });
  const rpcs = PUBLIC_RPCS.map(({ name }) => name).filter((name) => name.startsWith('Update'));
  expect(new Set(all.flatMap(({ rpc }) => rpc?.[0] ?? []))).toEqual(new Set(rpcs));

  const linesOf = (command: Command): string[] =>
    command.commands.flatMap((inner) => [inner.name(), ...linesOf(inner).map((line) => `${inner.name()} ${line}`)]);
  const commands = linesOf(buildProgram(process).program).filter((line) => / (set|set-\w+|share)$/.test(line));
  expect(commands).toContain('gateway share');
  expect(commands.filter((line) => !all.some(({ command }) => `${command} `.startsWith(`${line} `)))).toEqual([]);
});
