import { readdirSync, readFileSync } from 'node:fs';
import { ScalarType } from '@bufbuild/protobuf';
import { expect, test } from 'vitest';
import { REASONS } from '../../src/base/errors.js';
import { PUBLIC_RPCS } from '../support/api.js';

const FILES = new Set(PUBLIC_RPCS.flatMap(({ parent: { file } }) => [file, ...file.dependencies]));
const MESSAGES = [...FILES].filter(({ name }) => name.startsWith('waybill/')).flatMap(({ messages }) => messages);
const FIELDS = MESSAGES.flatMap(({ fields }) => fields);
const SOURCE = readdirSync('proto/waybill/v1')
  .map((file) => readFileSync(`proto/waybill/v1/${file}`, 'utf8'))
  .join('\n');

const fieldOf = (message, name) => message.fields.find((field) => field.name === name);

/** Names those that break a rule. A rule that applies to nothing has been written wrongly. */
function breaking(descriptors, rule) {
  expect(descriptors).not.toEqual([]);
  return descriptors.filter((descriptor) => !rule(descriptor)).map(String);
}

test('every list is paged, but for the certificates of one file', () => {
  const lists = PUBLIC_RPCS.filter(({ name }) => name.startsWith('List') && name !== 'ListCertificates');
  const paged = ({ input, output }) =>
    fieldOf(input, 'page_size') && fieldOf(input, 'page_token') && fieldOf(output, 'next_page_token');
  expect(breaking(lists, paged)).toEqual([]);
});

test.each([
  ['page_size', ScalarType.INT32],
  ['page_token', ScalarType.STRING],
  ['next_page_token', ScalarType.STRING],
  ['session', ScalarType.STRING],
  ['session_id', ScalarType.UINT64],
  ['receipt', ScalarType.UINT64],
  ['force', ScalarType.BOOL],
  ['dry_run', ScalarType.BOOL],
])('%s has the same type everywhere', (name, type) => {
  const fields = FIELDS.filter((field) => field.name === name);
  expect(breaking(fields, ({ scalar }) => scalar === type)).toEqual([]);
});

test('a request names its Broker first and its session second', () => {
  const fields = (name) => PUBLIC_RPCS.flatMap(({ input }) => fieldOf(input, name) ?? []);
  expect(breaking(fields('broker'), ({ number, scalar }) => number === 1 && scalar === ScalarType.STRING)).toEqual([]);
  expect(breaking(fields('session'), ({ number, parent }) => number === 2 && fieldOf(parent, 'broker'))).toEqual([]);
});

test('an update has a mask, but for infosets, which it names', () => {
  const updates = PUBLIC_RPCS.filter(({ name }) => name.startsWith('Update') && name !== 'UpdateInfosets');
  expect(breaking(updates, ({ input }) => fieldOf(input, 'update_mask')?.message?.name === 'FieldMask')).toEqual([]);
});

test('the timestamps are the fields whose names end in "time"', () => {
  const agrees = ({ name, message }) => /(^|_)time$/.test(name) === (message?.name === 'Timestamp');
  expect(breaking(FIELDS, agrees)).toEqual([]);
});

test('an RPC that watches, follows or exports streams its replies', () => {
  const streams = PUBLIC_RPCS.filter(({ name }) => /^(Watch|Follow|Export)/.test(name));
  expect(breaking(streams, ({ methodKind }) => methodKind === 'server_streaming')).toEqual([]);
});

test('every reason that a comment names exists', () => {
  const comments = SOURCE.match(/\/\/.*/g).join('\n');
  const named = new Set(comments.match(/\b[A-Z]+(_[A-Z]+)+\b/g));
  const enumValues = SOURCE.match(/^ +[A-Z_]+(?= = )/gm);
  const unknown = [...named].filter((word) => !(word in REASONS) && !enumValues.some((value) => value.endsWith(word)));
  // This one is the example of a code in the server log.
  expect(unknown).toEqual(['SERVER_STARTED']);
});
