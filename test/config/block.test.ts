import { create, createFileRegistry } from '@bufbuild/protobuf';
import { FieldDescriptorProto_Type, FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import { describe, expect, it } from 'vitest';
import { Block } from '../../src/config/block.js';
import { difference } from '../../src/config/difference.js';
import { combine } from '../../src/config/merge.js';
import { printBlock } from '../../src/config/printer.js';
import { Source } from '../../src/config/source.js';

const { STRING, UINT64 } = FieldDescriptorProto_Type;
const field = [
  { name: 'user_name', jsonName: 'userName', number: 1, type: STRING },
  { name: 'password', jsonName: 'password', number: 2, type: STRING, options: { debugRedact: true } },
  { name: 'cache_bytes', jsonName: 'cacheBytes', number: 3, type: UINT64 },
];
const file = create(FileDescriptorProtoSchema, {
  name: 'login.proto',
  syntax: 'proto3',
  messageType: [{ name: 'Login', field }],
});
const schema = createFileRegistry(file, () => undefined).getMessage('Login')!;
const block = Block.of(schema);
const current = create(schema, { userName: 'ann', password: 'hunter2', cacheBytes: 2048n });

describe('a message that has no row in the table', () => {
  it('is printed as a block, without its secrets', () => {
    expect([...printBlock('login', block, current)]).toEqual([
      'login {',
      '    userName = "ann";',
      '    cacheBytes = 2 KiB;',
      '}',
    ]);
  });

  it('keeps a secret when it is replaced by a file that leaves the secret out', () => {
    const replaced = combine(block, current, create(schema, { userName: 'bob' }), {
      source: new Source('', ''),
      replace: true,
    });
    expect(replaced).toEqual(create(schema, { userName: 'bob', password: 'hunter2' }));
  });

  it('shows neither secret in a plan', () => {
    expect(difference(block, current, { ...current, password: 'new' })).toEqual([
      '~ only an order, an option or a secret changes',
    ]);
  });
});
