import { describe, expect, it } from 'vitest';
import { configured } from '../config/broker.js';
import { SHOP } from '../config/parsing.js';
import { runCli } from '../support/cli.js';
import { spawnServer, spawnWaybill } from '../support/process.js';
import { fileOf } from './files/file-of.js';

describe('waybill config', () => {
  it('checks a file without a server', async () => {
    expect(await runCli('config check -', { stdin: SHOP })).toMatchObject({
      status: 0,
      stdout: 'stdin has no errors: 2 event types, 2 client groups, 1 client.\n',
    });
    const { status, stderr } = await runCli('config check -', { stdin: 'eventtype A {\n  int a\n  long a;\n}' });
    expect(status).toBe(1);
    expect(stderr).toMatch(
      /^stdin:2:8: A ";" is missing here.\nstdin:3:3: .*defined twice.\nerror: stdin has 2 errors/,
    );
  });

  it('shows a plan, and prunes on a terminal only after a yes', async () => {
    const site = await configured(SHOP);
    await site.publishOrders(2);
    const file = fileOf(
      SHOP.replace(/^client .*/m, 'eventtype New {}').replace('long id; }', 'long id; string why; }'),
    );
    expect((await site.cli(['config', 'apply', file, '--prune', '--dry-run'])).stdout.split('\n')).toEqual([
      'destroy client "billing", with 2 queued events',
      'update  eventtype Shop::Refund',
      '    + string why = 2',
      '    The field why (number 2) is added.',
      '      Old publishers: they leave it unset.',
      '      Old consumers: they pass over it.',
      'create  eventtype New',
      'Plan: 1 to create, 1 to update, 1 to destroy, 3 unchanged. This would destroy 2 queued events. Nothing has been changed.',
      '',
    ]);
    const declined = await site.cli(['config', 'apply', file, '--prune'], { terminal: true, stdin: 'n\n' });
    expect(declined).toMatchObject({ status: 1, stderr: expect.stringContaining('with 2 queued events') });
    expect(site.broker.catalog.client('billing')).toBeDefined();
    const accepted = await site.cli(['config', 'apply', file, '--prune', '--json'], { terminal: true, stdin: 'y\n' });
    expect(accepted.json()).toMatchObject([{ dryRun: false, destroyed: 1, destroyedEvents: '2' }]);
  });

  it('lists more conflicts than fit in an error', async () => {
    const groups = (storage: string) =>
      Array.from({ length: 60 }, (_, index) => `clientgroup g${index} { storageType = ${storage}; }`).join('\n');
    const site = await configured(groups('Volatile'));
    const { status, stderr } = await site.cli('config apply -', { stdin: groups('Guaranteed') });
    expect(status).toBe(1);
    expect(stderr.match(/^stdin:\d+:\d+: .*storage_type/gm)).toHaveLength(60);
  });

  it.each(['', ' --json', ' --all --format json'])('applies what "export%s" wrote', async (flags) => {
    const [source, target] = [await configured(SHOP), await configured()];
    const { stdout } = await source.cli(`config export${flags}`);
    expect(stdout.trimEnd().includes('\n')).toBe(flags !== ' --json');
    expect(await target.cli('config apply -', { stdin: stdout })).toMatchObject({ status: 0 });
    expect(await target.export()).toBe(await source.export());
  });
});

describe('waybill serve --config', () => {
  it('has applied the file by the time it listens', async () => {
    const server = await spawnServer({ args: ['--config', fileOf(SHOP)] });
    expect((await server.cli('config export --client billing')).stdout).toContain('total > 0');
  });

  it('does not start on a file that cannot be applied', async () => {
    const file = fileOf('\nclient c { group = "none"; }');
    const program = spawnWaybill(['serve', '--data', `${file}.data`, '--listen', '127.0.0.1:0', '--config', file]);
    expect(await program.exited).toMatchObject({ status: 1, stderr: expect.stringContaining(`${file}:2:20:`) });
  });
});
