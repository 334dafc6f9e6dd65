import { execFileSync } from 'node:child_process';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { describe, expect, it, onTestFinished } from 'vitest';
import { EventFormat } from '../../gen/ts/waybill/v1/event_pb.js';
import { EventService } from '../../gen/ts/waybill/v1/event_service_pb.js';
import { configured } from '../config/broker.js';
import { SHOP } from '../config/parsing.js';
import { temporaryFolder } from '../support/folder.js';
import { fileOf } from './files/file-of.js';

const orders = (count: number) => Array.from({ length: count }, (_, id) => `{"id":${id},"total":1}\n`).join('');

async function shop(more = '') {
  const site = await configured(SHOP + more);
  return Object.assign(site, {
    publish: (flags: string, stdin?) => site.cli(`publish Shop::Order ${flags}`, { stdin }),
    queued: () => site.broker.clients.get('billing').queue.length,
    async received() {
      const request = { clientId: 'billing', maxEvents: 10_000, format: EventFormat.FIELDS, acknowledge: true };
      return (await site.service(EventService).receive(request)).events.map(({ event }) => event!);
    },
  });
}

describe('waybill publish', () => {
  it('publishes a file in order, with exact longs, and says how many were unclaimed', async () => {
    const site = await shop();
    const file = fileOf(`${orders(3000)}{"id":9223372036854775807,"total":"1"}\n{"total":0}`);
    expect(await site.publish(`${file} --group shops`)).toMatchObject({
      status: 0,
      stdout: 'Published 3,002 events of Shop::Order.\n1 unclaimed: no subscription matched.\n',
    });
    const ids = (await site.received()).map(({ body }) => body.value!['id']);
    expect(ids).toEqual([...Array.from({ length: 3000 }, (_, id) => `${id}`), '9223372036854775807']);
  });

  it.each([
    ['{"total":"x"}', /line 3001: The field "total"/],
    [`{"customer":"${'x'.repeat(2000)}"}`, /line 3001: The event has \d+ bytes, and the limit is 1024/],
  ])('publishes nothing of a file whose last event is bad (%#)', async (last, message) => {
    const site = await shop('broker { maxEventBytes = 1 KiB; }');
    const { status, stderr } = await site.publish(`${fileOf(orders(3000) + last)} --group shops`);
    expect([status, site.queued()]).toEqual([1, 0]);
    expect(stderr).toMatch(message);
    expect(stderr).toContain('Nothing was published.');
  });

  it('does not take an empty --to for every subscriber', async () => {
    const site = await shop();
    const { status, stderr } = await site.publish('--group shops --to=', orders(1));
    expect([status, stderr, site.queued()]).toEqual([2, expect.stringContaining('cannot be empty'), 0]);
  });

  it('stops a pipe at a bad event, and says how many were confirmed', async () => {
    const site = await shop();
    const { status, stderr } = await site.publish('--group shops', `${orders(700)}{"totl":1}\n${orders(5)}`);
    expect([status, site.queued()]).toEqual([1, 700]);
    expect(stderr).toMatch(/stdin, line 701: .*"totl".*\n700 events were confirmed/);
  });

  it('publishes each event of an open pipe as it comes, until it is interrupted', async () => {
    const site = await shop();
    const pipe = new PassThrough();
    const running = site.publish('--group shops', pipe);
    pipe.write(orders(1));
    await expect.poll(site.queued).toBe(1);
    running.interrupt();
    expect(await running).toMatchObject({ status: 1, stderr: expect.stringContaining('1 event was confirmed') });
  });

  it('can be interrupted while a named pipe is open and quiet', async () => {
    const site = await shop();
    const path = join(temporaryFolder(), 'pipe');
    execFileSync('mkfifo', [path]);
    const running = site.publish(`${path} --group shops`);
    const writer = await open(path, 'w');
    onTestFinished(() => writer.close());
    await writer.write(orders(1));
    await expect.poll(site.queued).toBe(1);
    running.interrupt();
    expect(await running).toMatchObject({ status: 1, stderr: expect.stringContaining('1 event was confirmed') });
  });

  it('ends at a refusal although its pipe stays open', async () => {
    const site = await shop();
    const pipe = new PassThrough();
    pipe.write(orders(1));
    const { status, stderr } = await site.publish('--client billing --json', pipe);
    expect([status, JSON.parse(stderr)]).toMatchObject([
      1,
      { reason: 'TYPE_NOT_PERMITTED', metadata: { confirmed: '0' } },
    ]);
  });

  it.each(['--group shops', '--group lasting', '--client till'])(
    'queues nothing twice with --sequence and %s',
    async (who) => {
      const site = await shop(
        'clientgroup lasting { canPublish = { Shop::Order }; } client till { group = "lasting"; }',
      );
      const run = async (count: number, more = '') =>
        (await site.publish(`${who} --sequence 11 --json${more}`, orders(count))).json()[0];
      expect(await run(3)).toMatchObject({ queued: 3, duplicates: 0, nextSequence: 14 });
      await site.restart();
      expect(await run(5)).toMatchObject({ queued: 2, duplicates: 3, nextSequence: 16 });
      expect(await run(1, ' --producer other')).toMatchObject({ queued: 1 });
      expect(site.queued()).toBe(6);
      await expect.poll(() => site.broker.catalog.counts.clients).toBe(2);
    },
  );

  it('fills the envelope from flags and from a field', async () => {
    const site = await shop();
    const flags = '--group shops --to billing --key-field id --header a=b=c --header d= --track-id t --reply-to r';
    await site.publish(flags, '{"id":7} {"id":"7"} {}');
    const common = { destination: 'billing', headers: { a: 'b=c', d: '' }, trackId: 't', replyTo: 'r' };
    expect((await site.received()).map(({ envelope }) => envelope)).toMatchObject(
      ['7', '7', ''].map((orderingKey) => ({ ...common, orderingKey })),
    );
  });

  it.each([
    ['-', /--group GROUP or --client ID/],
    ['--group shops --key-field nope', /"nope", which Shop::Order does not have/],
    ['--group shops --header x', /NAME=VALUE/],
    ['--group shops --sequence 0', /whole number from 1/],
    ['--group nobody', /"nobody"/],
  ])('refuses %s', async (flags, message) => {
    const site = await shop();
    const { status, stderr } = await site.publish(flags, orders(1));
    expect(stderr).toMatch(message);
    expect([status > 0, site.queued()]).toEqual([true, 0]);
  });
});
