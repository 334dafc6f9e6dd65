import { expect, test } from 'vitest';
import { parseDatabaseUrl } from '../../../src/store/postgres/url.js';

test('a URL may name several hosts, and keeps the parameters that are for the driver', () => {
  expect(
    parseDatabaseUrl('postgresql://me:p%40ss@a:1,[::1]:2/db?schema=east&sslmode=verify-full&lease_seconds=2'),
  ).toEqual({
    hosts: ['postgres://me:p%40ss@a:1/db?sslmode=verify-full', 'postgres://me:p%40ss@[::1]:2/db?sslmode=verify-full'],
    schema: 'east',
    leaseMs: 2000,
    location: 'postgres://a:1,[::1]:2/db?schema=east',
  });
});

test('a URL that was read from a file may end with its line', () => {
  expect(parseDatabaseUrl('postgres://a/db?schema=east\r\n')).toEqual(parseDatabaseUrl('postgres://a/db?schema=east'));
});

test.each([
  ['mysql://me:secret@a/db', 'must have the form'],
  ['postgres://me:secret/1@a/db', 'percent-encoded'],
  ['postgres://me:p@secret?1@a/db', 'percent-encoded'],
  ['postgres://me:secret@a:port/db', 'bad host or port'],
  ['postgres://me:secret@a,/db', 'bad host or port'],
  ['postgres://me:secret@a/db?schema=x"y', 'names the schema'],
  ['postgres://me:secret@a/db?shema=east', 'has the parameter "shema"'],
  ['postgres://me:secret@a/db?ssl=maybe', 'has ssl="maybe". Use sslmode=verify-full'],
  ['postgres://me:secret@a/db?sslmode=on', 'has sslmode="on". Use sslmode=verify-full'],
  ['postgres://me:secret@a/db?sslmode=no-verify&sslrootcert=system', 'needs sslmode=verify-full'],
  ['postgres://me:secret@a/db?lease_seconds=soon', 'from 1 to 300'],
])('%s is refused without repeating its password', (url, fault) => {
  expect(() => parseDatabaseUrl(url)).toThrow(fault);
  expect(() => parseDatabaseUrl(url)).not.toThrow('secret');
});
