import { create } from '@bufbuild/protobuf';
import { FieldMaskSchema } from '@bufbuild/protobuf/wkt';
import { expect, test } from 'vitest';
import { ClientGroupSchema } from '../../gen/ts/waybill/v1/client_group_pb.js';
import { ClientSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import { ServerSettingsSchema } from '../../gen/ts/waybill/v1/server_pb.js';
import { applyMask } from '../../src/rpc/field-mask.js';

const settings = (init) => create(ServerSettingsSchema, init);
const current = () => settings({ description: 'old', log: { syslogAddress: 'old', mutedTopics: [1, 2] } });
const apply = (update, paths, fixed?, base = current()) =>
  applyMask(ServerSettingsSchema, base, settings(update), create(FieldMaskSchema, { paths }), fixed);

test('only the named fields change, and the original stays as it was', () => {
  const base = current();
  const next = apply(
    { description: 'new', log: { syslogAddress: 'new', mutedTopics: [3] } },
    ['log.muted_topics'],
    [],
    base,
  );
  expect(next).toEqual(settings({ description: 'old', log: { syslogAddress: 'old', mutedTopics: [3] } }));
  expect(base).toEqual(current());
});

test('a named field that the update leaves out is cleared', () => {
  expect(apply({}, ['description', 'log.syslog_address'])).toEqual(settings({ log: { mutedTopics: [1, 2] } }));
  expect(apply({}, ['log']).log).toBeUndefined();
});

test('a path makes the message that it reaches into', () => {
  expect(apply({ log: { muteStderr: true } }, ['log.mute_stderr'], [], settings({})).log?.muteStderr).toBe(true);
});

test.each([
  [[], /is empty. Name what to change: log\./],
  [['*'], /does not have. Choose from: log\./],
  [['log.muted_topics.x'], /Name the whole field/],
  [['description'], /cannot be changed/],
])('the mask %j is refused', (paths, message) => {
  expect(() => apply({}, paths, ['description'])).toThrow(message);
});

test.each([
  ['retry.backoff.nanos', ClientGroupSchema],
  ['infoset.colour', ClientSchema],
  ['infoset.fields', ClientSchema],
])('the path %s, into a time or a JSON document, is refused', (path, schema) => {
  const mask = create(FieldMaskSchema, { paths: [path] });
  expect(() => applyMask(schema, create(schema), create(schema), mask)).toThrow('Name the whole field');
});
