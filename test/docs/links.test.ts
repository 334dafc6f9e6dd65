import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';

const pages = [
  'README.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];

/** A page without its code blocks, in which neither `#` nor `[…](…)` means anything. */
const prose = (markdown: string) => markdown.replace(/^ *```[^]*?^ *```/gm, '');

/** The anchors that GitHub gives to a page's headings. A repeated one is numbered. */
function anchorsOf(markdown: string): string[] {
  const repeats = new Map<string, number>();
  return [...prose(markdown).matchAll(/^#{1,6} +(.*)$/gm)].map(([, heading = '']) => {
    const anchor = heading
      .replace(/\]\([^)]*\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    const count = repeats.get(anchor) ?? 0;
    repeats.set(anchor, count + 1);
    return count === 0 ? anchor : `${anchor}-${count}`;
  });
}

/** The targets of a page's links and images, apart from those on other sites. */
function linksOf(markdown: string): string[] {
  const text = prose(markdown).replace(/`[^`\n]*`/g, '');
  return [...text.matchAll(/\]\(([^)\s]+)[^)]*\)/g)]
    .map(([, target = '']) => target)
    .filter((target) => !/^[a-z]+:/.test(target));
}

function brokenLinks(page: string, markdown: string): string[] {
  const anchors = new Map([[page, anchorsOf(markdown)]]);
  return linksOf(markdown).filter((link) => {
    const [path, anchor] = link.split('#');
    const file = path ? join(dirname(page), decodeURIComponent(path)) : page;
    if (!existsSync(file)) return true;
    if (anchor === undefined) return false;
    if (!anchors.has(file)) anchors.set(file, anchorsOf(readFileSync(file, 'utf8')));
    return !anchors.get(file)?.includes(anchor);
  });
}

describe('the manual', () => {
  it.each(pages)('links only to files and headings that exist, in %s', (page) => {
    expect(brokenLinks(page, readFileSync(page, 'utf8'))).toEqual([]);
  });

  it('lists every page in the README', () => {
    const listed = linksOf(readFileSync('README.md', 'utf8'));
    expect(pages.filter((page) => page !== 'README.md' && !listed.includes(page))).toEqual([]);
  });

  it('is checked by rules that notice a missing file or heading', () => {
    const page = [
      "## The server's `own` identity",
      '[a](#the-servers-own-identity) [b](#absent) [c](docs/absent.md) [d](docs/filters.md#absent)',
      '[e](docs/filters.md#filters) [f](https://example.com/absent) `[g](code.md)`',
    ].join('\n');
    expect(brokenLinks('README.md', page)).toEqual(['#absent', 'docs/absent.md', 'docs/filters.md#absent']);
  });
});
