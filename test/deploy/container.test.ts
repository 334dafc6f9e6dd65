import { chmodSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/folder.js';
import { build, lastStage, makeBase, run, startContainer } from './image.js';

test("the Dockerfile's last stage, in a minimal Debian, routes an event and keeps it across a restart", async () => {
  expect(process.getuid!(), 'debootstrap and namespaces need root').toBe(0);
  const root = temporaryFolder();
  chmodSync(root, 0o755);
  const [[, base], ...instructions] = lastStage();
  await makeBase(root, base);
  const image = await build(root, instructions);
  const binding = `/opt/waybill/node_modules/rocksdb-native/prebuilds/linux-${process.arch}/rocksdb-native.node`;
  expect((await run('chroot', [root, 'ldd', binding])).stdout).not.toContain('not found');

  const unguarded = startContainer(image);
  expect([await unguarded.exited, unguarded.output()]).toEqual([1, expect.stringContaining('--allow-anonymous')]);

  async function start() {
    const container = startContainer(image, { WAYBILL_ALLOW_ANONYMOUS: 'on' });
    await expect.poll(container.output).toContain('listening on');
    const waybill = (line: string, stdin?: string) =>
      container.exec(['waybill', '--server', container.address, ...line.split(' ')], stdin);
    return { ...container, waybill };
  }
  const first = await start();
  await first.waybill('config apply -', readFileSync('test/compat/shop.adl', 'utf8'));
  await first.waybill('publish Shop::Order - --group tills', '{"id": 7}\n{"id": -1}');
  const probes = `for (const path of ['healthz', 'readyz', 'metrics'])
    console.log(await (await fetch('http://${first.address}:6851/' + path)).text());
    console.log(process.version, process.getuid());`;
  expect(await first.exec(['node', '--input-type=module', '-e', probes])).toMatch(
    /^ok\s+ready\s.*waybill_queue_events\{[^}]*"billing"[^}]*\} 1\n.*\nv24\.\S+ 1000\n$/s,
  );
  await first.exec(image.HEALTHCHECK);
  expect(await first.stop()).toBe(0);

  const second = await start();
  expect(JSON.parse(await second.waybill('receive billing --count 1'))).toMatchObject({ fields: { id: '7' } });
  expect(await second.stop()).toBe(0);

  await run('chroot', [root, 'dpkg', '--remove', 'libatomic1']);
  const broken = startContainer(image, { WAYBILL_ALLOW_ANONYMOUS: 'on' });
  expect([await broken.exited, broken.output()]).toEqual([1, expect.stringMatching(/^error: .*libatomic1.*\n$/)]);
}, 900_000);
