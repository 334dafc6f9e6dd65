import { expect, test } from 'vitest';
import { buildProgram } from '../../src/cli/program.js';
import { LOCAL_COMMANDS } from '../../src/main/local-commands.js';
import { runCli } from '../support/cli.js';

const { program } = buildProgram(process, LOCAL_COMMANDS);
const below = (command) => command.commands.flatMap((child) => [child, ...below(child)]);
const pathOf = (command) => (command.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name());

test('--help lists every command under a heading, starting with how to run a server', async () => {
  expect(program.commands.filter((command) => !command.helpGroup()).map(pathOf)).toEqual([]);
  const { stdout } = await runCli('--help');
  expect(stdout).toMatch(/\n\nRun a server:\n {2}serve .*\nDefine:\n {2}config .*\n {2}help /s);
  expect(stdout).not.toContain('Commands:');
});

test('every description of a command starts with a capital and has no final period', () => {
  const odd = below(program).filter((command) => !/^[A-Z].*[^.]$/s.test(command.description()));
  expect(odd.map(pathOf)).toEqual([]);
});

test('every option is described', () => {
  const bare = below(program).flatMap((command) =>
    command.options.filter(({ description }) => !description).map(({ flags }) => `${pathOf(command)} ${flags}`),
  );
  expect(bare).toEqual([]);
});
