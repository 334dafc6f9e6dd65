import { execFile, spawn } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';

const CHECKOUT = join(import.meta.dirname, '../..');
const scratch = mkdtempSync(join(tmpdir(), 'waybill-package-'));
const repository = join(scratch, 'repository');
const gitUrl = `git+file://${repository}`;

// As in a user's shell: without what `npm run` adds, which would lend the installs this checkout's tools and settings.
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_(?!config_(registry|cache)$)|NODE_ENV$|GIT_)/.test(name)),
  ),
  PATH: process.env.PATH.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};

async function run(cwd, program, ...args) {
  const { stdout } = await promisify(execFile)(program, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

function folder(name) {
  mkdirSync(join(scratch, name));
  return join(scratch, name);
}

async function serve(command) {
  const data = mkdtempSync(join(scratch, 'data-'));
  const server = spawn(command, ['serve', '--data', data, '--listen', '127.0.0.1:0', '--http', 'off'], {
    cwd: data,
    env,
  });
  const ended = new Promise((resolve) => server.on('close', resolve));
  onTestFinished(async () => void (server.kill('SIGKILL'), await ended));
  let output = '';
  for (const stream of [server.stdout, server.stderr]) stream.on('data', (text) => (output += text));
  await expect.poll(() => output).toMatch(/^listening on \S+\n/m);
  return /^listening on (\S+)/m.exec(output)[1];
}

async function expectToServe(command) {
  const server = ['--server', await serve(command)];
  await run(scratch, command, 'config', 'apply', join(CHECKOUT, 'examples/orders.adl'), ...server);
  await run(scratch, command, 'client', 'create', 'warehouse', '--group', 'warehouses', ...server);
  expect(await run(scratch, command, 'client', 'list', ...server)).toContain('warehouse');
  return server[1];
}

/** Installs the package in a new project, and compiles and runs a program there that uses the SDK. */
async function expectToWorkAsDependency(name, source) {
  const project = folder(name);
  writeFileSync(join(project, 'package.json'), '{ "type": "module", "private": true }');
  cpSync(join(import.meta.dirname, 'program.ts'), join(project, 'program.ts'));
  await run(project, 'npm', 'install', source, '@types/node@20');
  const address = await expectToServe(join(project, 'node_modules/.bin/waybill'));
  const strictly = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node'];
  await run(project, join(CHECKOUT, 'node_modules/.bin/tsc'), ...strictly, 'program.ts');
  expect(await run(project, process.execPath, 'program.js', address, join(CHECKOUT, 'examples/orders.adl'))).toBe(
    'Store::Order Ada\nconnected\nbigint\n',
  );
}

// The work tree as it is now, committed or not, in a repository of its own.
beforeAll(async () => {
  const files = await run(CHECKOUT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0').filter((file) => file && existsSync(join(CHECKOUT, file)))) {
    cpSync(join(CHECKOUT, file), join(repository, file));
  }
  await run(repository, 'git', 'init');
  await run(repository, 'git', 'add', '.');
  await run(
    repository,
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    'commit',
    '--quiet',
    '-m',
    'Snapshot',
  );
});

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

describe('a clone installed with npm ci --omit=dev', { timeout: 300_000 }, () => {
  const clone = join(scratch, 'clone');
  let tarball;

  beforeAll(async () => {
    await run(scratch, 'git', 'clone', '--quiet', repository, clone);
    await run(clone, 'npm', 'ci', '--omit=dev');
    // What a run of the benchmark leaves behind.
    mkdirSync(join(clone, 'dist/bench'));
    writeFileSync(join(clone, 'dist/bench/main.js'), '');
    await run(clone, 'npm', 'pack', '--ignore-scripts', '--pack-destination', folder('packed'));
    tarball = join(scratch, 'packed', readdirSync(join(scratch, 'packed'))[0]);
  }, 300_000);

  test('serves, with no build tools left in it', async () => {
    expect(existsSync(join(clone, 'node_modules/typescript'))).toBe(false);
    await expectToServe(join(clone, 'dist/src/main/waybill.js'));
  });

  test('packs the protos and every part of the program, and no tests, benchmarks or sources', async () => {
    const files = (await run(scratch, 'tar', '-tzf', tarball)).split('\n').map((file) => file.replace('package/', ''));
    const protos = readdirSync(join(CHECKOUT, 'proto/waybill/v1')).map((file) => `proto/waybill/v1/${file}`);
    expect(files).toEqual(expect.arrayContaining([...protos, 'LICENSE', 'deploy/waybill.service']));
    for (const part of readdirSync(join(CHECKOUT, 'src')).filter((name) => !name.includes('.'))) {
      const built = part === 'console' ? 'dist/console/index.html' : `dist/src/${part}/`;
      expect(
        files.some((file) => file.startsWith(built)),
        built,
      ).toBe(true);
    }
    expect(files.filter((file) => /^(dist\/)?(test|bench|examples)\/|^(src|gen|scripts)\//.test(file))).toEqual([]);
  });

  test('packs a tarball whose command serves and whose SDK imports with its types', async () => {
    await expectToWorkAsDependency('from-tarball', tarball);
  });
});

describe('a git URL', { timeout: 300_000 }, () => {
  test('installs a command that serves and an SDK that imports with its types', async () => {
    await expectToWorkAsDependency('from-git', gitUrl);
  });

  test('installs a global command that serves', async () => {
    const prefix = folder('global');
    await run(scratch, 'npm', 'install', '--global', '--prefix', prefix, gitUrl);
    await expectToServe(join(prefix, 'bin/waybill'));
  });
});
