import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import type { Reason } from '../../src/client/index.js';
import { load, programOf, sdkOf } from './fixture.js';
import { type Build, RELEASES, TODAY } from './releases.js';

function commands(build: Build): string[] {
  const args = ['--import', new URL('list-commands.js', import.meta.url).href, programOf(build)];
  return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' }));
}

const sdkValues = (build: Build) => Object.keys(sdkOf(build));

/** Each export of the SDK, types too, and each public member that Waybill declares on it. */
function sdkDeclarations(build: Build) {
  const entry = join(build.root, 'src/client/index.ts');
  const options = { module: ts.ModuleKind.NodeNext, lib: ['lib.es2023.d.ts'], types: [], strict: true };
  const program = ts.createProgram([entry], options);
  const checker = program.getTypeChecker();
  const isPublic = ({ name, valueDeclaration: declaration }: ts.Symbol) =>
    !/^(#|__@)/.test(name) &&
    declaration &&
    !declaration.getSourceFile().isDeclarationFile &&
    !(ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.NonPublicAccessibilityModifier);
  return checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)!)!).flatMap((exported) => {
    const members = checker.getDeclaredTypeOfSymbol(exported).getProperties().filter(isPublic);
    return [exported.name, ...members.map(({ name }) => `${exported.name}.${name}`)];
  });
}

function generatedValues(build: Build) {
  return readdirSync(join(build.root, 'dist/gen/ts/waybill/v1')).flatMap((file) => {
    const module = `waybill/gen/waybill/v1/${file.replace(/\.js$/, '')}`;
    return Object.keys(load(build, module)).map((name) => `${module} ${name}`);
  });
}

describe.each(RELEASES)('today still has, of $name,', (release) => {
  // The sample shows that the list is not empty by mistake.
  test.each([
    ['every command, argument and flag', commands, 'waybill queue browse --filter VALUE'],
    ['every value that the SDK exports', sdkValues, 'connect'],
    ['every type, method and option of the SDK', sdkDeclarations, 'ConsumeOptions.prefetch'],
    ['every generated export', generatedValues, 'waybill/gen/waybill/v1/queue_service_pb QueueService'],
  ])('%s', (_, list, sample) => {
    const [promised, present] = [list(release), new Set(list(TODAY))];
    expect(promised).toContain(sample);
    expect(promised.filter((name) => !present.has(name))).toEqual([]);
  });

  test('every error reason, with its status', () => {
    const rows = readFileSync(join(release.root, 'docs/errors.md'), 'utf8').matchAll(/^\| `(\w+)` \| (\w+) \|/gm);
    const promised = new Map([...rows].map(([, reason, status]) => [reason as Reason, status]));
    expect(promised.get('CLIENT_NOT_FOUND')).toBe('NOT_FOUND');
    const { WaybillError } = sdkOf(TODAY);
    for (const [reason, status] of promised) {
      const error = new WaybillError(reason, '');
      expect(() => error.status, reason).not.toThrow();
      expect(error.status, reason).toBe(status);
    }
  });
});
