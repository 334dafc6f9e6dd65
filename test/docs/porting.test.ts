import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { REASONS } from '../../src/base/errors.js';
import { buildProgram } from '../../src/cli/program.js';
import { LOCAL_COMMANDS } from '../../src/main/local-commands.js';
import { PUBLIC_RPCS } from '../support/api.js';

const rows = [
  ...readFileSync('docs/porting.md', 'utf8').matchAll(/^\| `(Broker\w+\.\w+)` \|(.*?)\|(.*?)\|(.*)\|$/gm),
].map(([, call, rpcs, commands, note]) => ({
  call,
  rpcs: quoted(rpcs),
  commands: quoted(commands),
  note: note.trim(),
}));

function quoted(cell: string) {
  return [...cell.matchAll(/`([^`]+)`/g)].map(([, text]) => text);
}

test('each of the 284 calls has one row, with an RPC or the reason why it has none', () => {
  expect([rows.length, new Set(rows.map(({ call }) => call)).size]).toEqual([284, 284]);
  expect(rows.filter(({ rpcs, note }) => rpcs.length === 0 && note === '')).toEqual([]);
});

test('each RPC that the porting guide names exists', () => {
  const known = PUBLIC_RPCS.map((rpc) => `${rpc.parent.name}.${rpc.name}`);
  expect(rows.flatMap(({ rpcs }) => rpcs).filter((name) => !known.includes(name))).toEqual([]);
});

test('each command and flag that the porting guide names exists', () => {
  const { program } = buildProgram(process, LOCAL_COMMANDS);
  function exists(line: string) {
    let command = program;
    for (const word of line.split(' ').slice(1)) {
      const next = command.commands.find((candidate) => candidate.name() === word);
      if (next) command = next;
      else if (!word.startsWith('--') && command.commands.length > 0) return false;
      else if (word.startsWith('--') && ![...command.options, ...program.options].some(({ long }) => long === word))
        return false;
    }
    return command !== program;
  }
  expect(exists('waybill client list --no-such-flag')).toBe(false);
  expect(rows.flatMap(({ commands }) => commands).filter((line) => !exists(line))).toEqual([]);
});

test('each old exception has one row, and each reason there exists', () => {
  const [, section] = /^## Exceptions$(.*?)^## /ms.exec(readFileSync('docs/porting.md', 'utf8'))!;
  const cells = [...section.matchAll(/^\| (`.*?) \| (.*) \|$/gm)];
  const exceptions = cells.flatMap(([, names]) => quoted(names));
  expect([exceptions.length, new Set(exceptions).size]).toEqual([61, 61]);
  const reasons = cells.flatMap(([, , text]) => quoted(text)).filter((word) => /^[A-Z_]+$/.test(word));
  expect(reasons.filter((reason) => !(reason in REASONS))).toEqual([]);
});
