import { expect, test } from 'vitest';
import { compile, typeOf, wireIncompatibilities } from './library.js';

const VERSIONS = {
  first: 'NONE = 0; APPROVED = 1; REJECTED = 2;',
  inserted: 'NONE = 0; PENDING = 1; APPROVED = 2; REJECTED = 3;',
  swapped: 'NONE = 0; REJECTED = 1; APPROVED = 2;',
  moved: 'NONE = 0; APPROVED = 1; REJECTED = 7;',
  appended: 'NONE = 0; APPROVED = 1; REJECTED = 2; PENDING = 3;',
  renamed: 'NONE = 0; ACCEPTED = 1; REJECTED = 2;',
  shortened: 'NONE = 0; APPROVED = 1;',
  aliased: 'option allow_alias = true; NONE = 0; APPROVED = 1; OK = 1; REJECTED = 2;',
  realiased: 'option allow_alias = true; NONE = 0; APPROVED = 1; REJECTED = 2; OK = 2;',
};
type Version = keyof typeof VERSIONS;

const MESSAGES = `
  message Plain { V verdict = 1; }
  message Listed { repeated V verdict = 1; }
  message Mapped { map<string, V> verdict = 1; }
  message Nested { Plain inner = 1; }`;

const descriptors = compile(
  Object.fromEntries(
    Object.entries(VERSIONS).map(([name, values]) => [
      `${name}.proto`,
      `syntax = "proto3"; package ${name}; enum V { ${values} } ${MESSAGES}`,
    ]),
  ),
);

const problems = (before: Version, after: Version, message = 'Plain') =>
  wireIncompatibilities(typeOf(descriptors, `${before}.${message}`), typeOf(descriptors, `${after}.${message}`));

test.each([
  ['first', 'inserted', 'APPROVED from 1 to 2'],
  ['first', 'swapped', 'APPROVED from 1 to 2'],
  ['first', 'moved', 'REJECTED from 2 to 7'],
  ['aliased', 'realiased', 'OK from 1 to 2'],
] as const)('an enum name that moves to another number is incompatible: %s to %s', (before, after, move) => {
  expect(problems(before, after)).toEqual([`The field verdict (number 1) moves the enum value ${move}.`]);
});

test.each(['Listed', 'Mapped', 'Nested'])('a moved enum name is found in a %s field', (message) => {
  expect(problems('first', 'inserted', message)).toEqual([expect.stringContaining('APPROVED from 1 to 2')]);
});

test.each(['appended', 'renamed', 'shortened', 'aliased'] as const)(
  'an open enum whose names keep their numbers is compatible: %s',
  (after) => expect(problems('first', after)).toEqual([]),
);
