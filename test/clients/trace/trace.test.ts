import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from 'vitest';
import { pythonTools } from '../../../scripts/toolchains.js';
import { temporaryFolder } from '../../support/folder.js';
import { startOtlpReceiver } from '../../support/otlp.js';
import { spawnServer } from '../../support/process.js';
import { built, sh } from '../language.js';
import { LANGUAGES } from '../languages.js';

const HERE = import.meta.dirname;
const bothAreBuilt = ['Python', 'Go'].every((name) => LANGUAGES.some((language) => language.name === name));

test.runIf(bothAreBuilt)(
  'one trace runs from a Python publisher, through a crash of the server, to a Go worker',
  async () => {
    const [exporter, worker, python] = [temporaryFolder(), built('trace/worker'), pythonTools()];
    await Promise.all([
      sh(join(python, 'pip'), 'install', '--no-deps', '--target', exporter, '-r', join(HERE, 'requirements.txt')),
      sh('go', '-C', HERE, 'build', '-o', worker, '.'),
    ]);
    const { url, spans } = await startOtlpReceiver();
    const server = await spawnServer({ args: ['--otlp', url] });
    await server.cli('config apply -', { stdin: readFileSync('test/compat/shop.adl') });
    const settings = [`WAYBILL_SERVER=${server.address}`, `OTEL_EXPORTER_OTLP_ENDPOINT=${url}`];
    const run = (service: string, ...command: string[]) =>
      sh('env', ...settings, `OTEL_SERVICE_NAME=${service}`, ...command);

    const path = [built('python/site'), exporter].join(delimiter);
    await run('till', `PYTHONPATH=${path}`, join(python, 'python'), join(HERE, 'publisher.py'));
    const crashMs = Date.now();
    await server.restart();
    const backMs = Date.now();
    await run('billing', worker);

    await expect.poll(() => spans.length).toBe(5);
    const nameOf = (id?: string) => spans.find(({ spanId }) => spanId === id)?.name;
    expect(Object.fromEntries(spans.map(({ name, service, parentId }) => [name, [service, nameOf(parentId)]]))).toEqual(
      {
        'check out': ['till', undefined],
        'send Shop::Order': ['till', 'check out'],
        'wait Shop::Order': ['waybill', 'send Shop::Order'],
        'process Shop::Order': ['billing', 'send Shop::Order'],
        book: ['billing', 'process Shop::Order'],
      },
    );
    expect(new Set(spans.map(({ traceId }) => traceId)).size).toBe(1);
    const eventIds = spans.flatMap(({ attributes }) => attributes['messaging.message.id'] ?? []);
    expect([eventIds.length, new Set(eventIds).size]).toEqual([3, 1]);
    const wait = spans.find(({ name }) => name.startsWith('wait'))!;
    expect([wait.startMs <= crashMs, wait.endMs >= backMs]).toEqual([true, true]);
  },
  600_000,
);
