import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { neutralVariables } from '../../bench/kit/driver.js';
import { ClientService } from '../../gen/ts/waybill/v1/client_service_pb.js';
import { blocksUnder } from '../support/documented.js';
import { startServer } from '../support/server.js';
import { LANGUAGES } from './languages.js';
import { ascending, span } from './orders.js';

const MOST_LINES = 15;
/** Comments and imports, in any of the languages. */
const NOT_CODE = /^(\/\/|\/\*|\*[ /]|#|import |from \S+ import |package )/;

const linesOf = (text: string) => text.split('\n').flatMap((line) => line.trim() || []);
const isExcerpt = (block: string, file: string) =>
  `\n${linesOf(readFileSync(file, 'utf8')).join('\n')}\n`.includes(`\n${linesOf(block).join('\n')}\n`);

function start([program, ...args]: string[], server: string) {
  const child = spawn(program, args, { env: { ...neutralVariables(), WAYBILL_SERVER: server } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  const ended = once(child, 'close').then(([status]) => ({ status, ...output }));
  onTestFinished(async () => void (child.kill('SIGKILL'), await ended));
  return { output, ended };
}

describe.each(LANGUAGES)('$name', ({ page, fence, documented, example }) => {
  test('the code on its page is code that is run', () => {
    const blocks = [...readFileSync(page, 'utf8').matchAll(new RegExp(`^\`\`\`${fence}\n([^]*?)^\`\`\``, 'gm'))];
    expect(blocks).not.toEqual([]);
    expect(
      blocks.map(([, block]) => block).filter((block) => !documented.some((file) => isExcerpt(block, file))),
    ).toEqual([]);
  });

  test.each(['publisher', 'worker'])(`its %s takes at most ${MOST_LINES} lines`, (program) => {
    const [block] = blocksUnder(page, `A ${program}`, fence);
    const code = linesOf(block.replace(/^import \([^]*?^\)/m, '')).filter((line) => !NOT_CODE.test(line));
    expect(code.length, code.join('\n')).toBeLessThanOrEqual(MOST_LINES);
    expect(code.join('\n')).toMatch(/connect|dial/i);
    const examples = documented.filter((file) => file.startsWith('examples/') && file.toLowerCase().includes(program));
    expect(examples.some((file) => isExcerpt(block, file))).toBe(true);
  });

  test('its worker handles what its publisher sends', async () => {
    const server = await startServer();
    await server.cli('config apply examples/orders.adl');
    const warehouse = async () =>
      (await server.service(ClientService).listClients({ clientIds: ['warehouse'] })).clients[0];
    const { output } = start(example('worker'), server.address);
    await expect.poll(async () => (await warehouse())?.subscriptions ?? output.stderr).toBe(1);
    expect(await start(example('publisher'), server.address).ended).toMatchObject({ status: 0 });
    const handled = () => ascending([...output.stdout.matchAll(/order (\d+)/g)].map(([, id]) => Number(id)));
    await expect.poll(handled).toEqual(span(1, 10));
    await expect.poll(warehouse).toMatchObject({ queueLength: 0n });
  });
});
