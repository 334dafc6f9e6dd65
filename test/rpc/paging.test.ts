import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LIMITS } from '../../src/base/limits.js';
import { pageOf } from '../../src/rpc/paging.js';

const self = (key: string) => key;

test('pages hold every item once, in order, whatever their size', () => {
  fc.assert(
    fc.property(
      fc.uniqueArray(fc.string({ unit: 'grapheme' }), { maxLength: 60 }),
      fc.integer({ min: 1, max: 9 }),
      (keys, pageSize) => {
        const seen = [];
        let pageToken = '';
        do {
          const page = pageOf(keys, { pageSize, pageToken }, self);
          seen.push(...page.items);
          pageToken = page.nextPageToken;
          if (pageToken) expect(page.items).toHaveLength(pageSize);
        } while (pageToken);
        expect(seen).toEqual(keys.toSorted());
      },
    ),
  );
});

test('a page goes on behind an item that has since gone', () => {
  const { nextPageToken } = pageOf(['a', 'b', 'c', 'd'], { pageSize: 2, pageToken: '' }, self);
  expect(pageOf(['d', 'c'], { pageSize: 2, pageToken: nextPageToken }, self)).toEqual({
    items: ['c', 'd'],
    nextPageToken: '',
  });
});

test('a page ends before it passes the size of a reply, but always has one item', () => {
  const page = pageOf(['a', 'b'], { pageSize: 0, pageToken: '' }, self, () => LIMITS.replyBytes + 1);
  expect(page.items).toEqual(['a']);
  expect(page.nextPageToken).not.toBe('');
});

test('a made-up token and a negative size are refused', () => {
  expect(() => pageOf(['a'], { pageSize: 0, pageToken: 'a' }, self)).toThrow(/page_token must be/);
  expect(() => pageOf(['a'], { pageSize: -1, pageToken: '' }, self)).toThrow(/page_size/);
});
