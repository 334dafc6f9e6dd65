import { expect, test } from 'vitest';
import { jsonLines } from '../support/cli.js';
import { SHOP, startServer, tryCli } from './fixture.js';
import { type Build, RELEASES, TODAY } from './releases.js';

const orders = (...ids: number[]) => ids.map((id) => JSON.stringify({ id, tags: ['größe'] })).join('\n');

/** Commands in the order in which they run. `fails` is the expected reason, and `varies` names a random field. */
const WALK: { line: string; stdin?: string; fails?: string; varies?: string }[] = [
  { line: 'config apply -', stdin: SHOP },
  { line: 'type field set Shop::Invoice double\ttotal;' },
  { line: 'group create audit --can-subscribe Shop::Order' },
  { line: 'client create auditor --group audit --shared --subscribe Shop::Order' },
  { line: 'publish Shop::Order --group tills --sequence 1 --key k --header via=web', stdin: orders(1, 2, 3, 4) },
  { line: 'queue replace billing 2 -', stdin: orders(20) },
  { line: 'queue insert billing Shop::Order - --head', stdin: orders(5) },
  { line: 'queue move billing 3 --to morgue' },
  { line: 'queue delete billing --type Shop::Order --filter id=4' },
  { line: 'queue browse billing' },
  { line: 'receive billing --count 2 --wait 20' },
  { line: 'queue list' },
  { line: 'client list' },
  { line: 'type show Shop::Order' },
  { line: 'transaction settings --max-transactions 50' },
  { line: 'acl set monitor --users watcher' },
  { line: 'config export' },
  { line: 'broker create other', varies: 'id' },
  { line: 'queue browse nobody', fails: 'QUEUE_NOT_FOUND' },
  { line: 'config apply -', stdin: 'eventtype {', fails: 'INVALID_CONFIG' },
];

/** Fields whose values differ from run to run. Only their type is compared. */
const VARYING = /(Time|Age|[bB]ytes|Seconds)$|^(eventId|publisher)$/;

function steady(stdout: string, varies?: string) {
  const mask = (key: string, value: unknown) => (key === varies || VARYING.test(key) ? typeof value : value);
  const documents = stdout.startsWith('{\n') ? [stdout] : stdout.trim().split('\n');
  return documents.map((text) => JSON.parse(text, mask));
}

/** What a script would read from each command: the JSON of its output, or its error without the words for people. */
async function walk(commandLine: Build, serverBuild: Build) {
  const { address } = await startServer(serverBuild, { shop: false });
  const outputs = [];
  for (const { line, stdin, fails, varies } of WALK) {
    const { status, stdout, stderr } = await tryCli(commandLine, `--server ${address} --json --yes ${line}`, stdin);
    expect(status, `${line}\n${stderr}`).toBe(fails ? 1 : 0);
    if (fails) {
      const { reason, metadata } = jsonLines(stderr).at(-1);
      expect(reason, line).toBe(fails);
      outputs.push({ metadata });
    } else outputs.push(steady(stdout, varies));
  }
  return outputs;
}

test.each(RELEASES)('a script reads the same from $name when the server is newer, or the command line', async (old) => {
  const [expected, newerServer, newerCommandLine] = await Promise.all([
    walk(old, old),
    walk(old, TODAY),
    walk(TODAY, old),
  ]);
  // A field may be added. None may go or change.
  WALK.forEach(({ line }, step) => {
    expect.soft(newerServer[step], `today's server: ${line}`).toMatchObject(expected[step] as object);
    expect.soft(newerCommandLine[step], `today's command line: ${line}`).toMatchObject(expected[step] as object);
  });
});
