import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createFileRegistry, type DescMessage, fromBinary } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { WaybillError } from '../../src/base/errors.js';
import { compareTypes, describeChange } from '../../src/schema/compatibility.js';
import { defineType } from '../../src/schema/define-type.js';
import type { Schema } from '../../src/schema/schema.js';

// What the tests hold the schema layer against: the buf compiler and the protobuf-es runtime.

const BUF = join(import.meta.dirname, '../../node_modules/@bufbuild/buf/bin/buf');

/** The descriptor set of .proto files, given by name and text. */
export function compile(files: Record<string, string>): Buffer {
  const folder = mkdtempSync(join(tmpdir(), 'waybill-protos-'));
  try {
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), text);
    }
    const args = [BUF, 'build', '--as-file-descriptor-set', '-o', '-'];
    return execFileSync(process.execPath, args, { cwd: folder, maxBuffer: Infinity });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export function typeOf(descriptorSet: Uint8Array, messageName: string) {
  return defineType({ name: 'Test::Event', protobuf: { descriptorSet, messageName } });
}

export function libraryMessage({ descriptorSet, messageName }: Pick<Schema, 'descriptorSet' | 'messageName'>) {
  return createFileRegistry(fromBinary(FileDescriptorSetSchema, descriptorSet)).getMessage(messageName) as DescMessage;
}

/** The changes that no type takes without force, a sentence each. */
export function wireIncompatibilities(previous, next): string[] {
  return compareTypes(previous, next)
    .filter(({ misread }) => misread)
    .map(describeChange);
}

/** The WaybillError that an action must throw. */
export function refusal(action: () => unknown): WaybillError {
  try {
    action();
  } catch (error) {
    if (error instanceof WaybillError) return error;
    throw error;
  }
  throw new Error('Nothing was refused.');
}
