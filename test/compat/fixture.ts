// Servers, command lines and SDKs of any build. All that a test starts here ends with the test.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import type * as Sdk from '../../src/client/index.js';
import { jsonLines } from '../support/cli.js';
import { spawnServer, spawnWaybill } from '../support/process.js';
import type { Build } from './releases.js';

/** Orders and invoices, the groups `tills` and `desks`, and the clients `billing` and `morgue`. */
export const SHOP = readFileSync(join(import.meta.dirname, 'shop.adl'), 'utf8');

export const programOf = (build: Build) => join(build.root, 'dist/src/main/waybill.js');

/** Loads a module as a program that depends on the build would: by Node itself, through the package's exports. */
export const load = (build: Build, name: string) => createRequire(join(build.root, 'package.json'))(name);

export const sdkOf = (build: Build): typeof Sdk => load(build, 'waybill');

/** Runs a build's command line to its end. A string is split at spaces. */
export async function tryCli(build: Build, args: string | string[], stdin = '') {
  const { child, exited } = spawnWaybill(typeof args === 'string' ? args.split(' ') : args, {
    program: programOf(build),
  });
  // A command may end without reading its input.
  child.stdin.on('error', () => undefined).end(stdin);
  const result = await exited;
  return { ...result, json: () => jsonLines(result.stdout) };
}

/** As `tryCli`, for a command that must succeed. */
export async function cli(build: Build, args: string | string[], stdin = '') {
  const result = await tryCli(build, args, stdin);
  expect(result.status, `${build.name}: waybill ${args}\n${result.stderr}`).toBe(0);
  return result;
}

export type RunningServer = Awaited<ReturnType<typeof startServer>>;

/** A build's `waybill serve`. With `shop`, it has the definitions of shop.adl. */
export async function startServer(build: Build, { broker = 'default', shop = true, location = '' } = {}) {
  const options = { program: programOf(build), args: ['--broker', broker], location: location || undefined };
  const spawned = await spawnServer(options);
  const server = {
    build,
    address: spawned.address,
    location: spawned.location,
    /** How a peer names it. */
    target: `${broker}@${spawned.address}`,
    /** Runs a command that must succeed, by default with the server's own build. */
    cli: (line: string, { stdin = '', using }: { stdin?: string; using?: Build } = {}) =>
      cli(using ?? server.build, `--server ${spawned.address} ${line}`, stdin),
    /** A connection of an SDK, by default that of the server's own build. */
    connect(using?: Build): Sdk.Connection {
      const connection = sdkOf(using ?? server.build).connect(spawned.address);
      onTestFinished(() => connection.close());
      return connection;
    },
    stop: () => spawned.kill('SIGTERM'),
    /** Kills it if it still runs, and starts another build on the same data and port. */
    async restartAs(next: Build) {
      await spawned.restart({ program: programOf(next) });
      server.build = next;
    },
  };
  if (shop) await server.cli('config apply -', { stdin: SHOP });
  return server;
}

/** The territory Europe. Paris founds it with the shop's definitions, and Rome joins with none. */
export async function startTerritory(founder: Build, joiner: Build) {
  const [paris, rome] = await Promise.all([
    startServer(founder, { broker: 'Paris' }),
    startServer(joiner, { broker: 'Rome', shop: false }),
  ]);
  await paris.cli('territory create Europe');
  await rome.cli(`territory join ${paris.target}`);
  return { paris, rome };
}

/** Paris in Europe and Boston in America, each with the shop, and a gateway that both types cross both ways. */
export async function startGateway(european: Build, american: Build) {
  const [paris, boston] = await Promise.all([
    startServer(european, { broker: 'Paris' }),
    startServer(american, { broker: 'Boston' }),
  ]);
  const ends = [
    { near: paris, home: 'Europe', far: boston, abroad: 'America' },
    { near: boston, home: 'America', far: paris, abroad: 'Europe' },
  ];
  await Promise.all(
    ends.map(async ({ near, home, far, abroad }) => {
      await near.cli(`territory create ${home}`);
      await near.cli(`gateway create ${abroad} ${far.target}`);
      await near.cli(`gateway share ${abroad} Shop::Order Shop::Invoice --in --out`);
    }),
  );
  return { paris, boston };
}

/** The next events of a client, unsettled. It fails if they do not come. */
export async function take(client: Sdk.WaybillClient, count: number) {
  const events: Sdk.ReceivedEvent[] = [];
  for await (const event of client.consume({ limit: count, idleMs: 20_000 })) events.push(event);
  expect(events, `events of ${client.id}`).toHaveLength(count);
  return events;
}

export const idsOf = (events: Sdk.ReceivedEvent[]) => events.map(({ fields }) => Number(fields.id));
