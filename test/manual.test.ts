// What can be checked of the manual without running it. The package suite runs its examples.
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { PAGES } from './integration/package/doc-pages.js';

const MAX_ROW_CHARACTERS = 110;

/** The anchors that GitHub gives to a page's headings. */
function anchorsOf(path) {
  const { text = '' } = PAGES.find((page) => page.path === path) ?? {};
  return [...text.matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test('no table is too wide to read as text', () => {
  const wide = PAGES.filter(({ text }) =>
    text.split('\n').some((line) => line.startsWith('|') && line.length > MAX_ROW_CHARACTERS),
  );
  expect(wide.map(({ path }) => path)).toEqual([]);
});

test('every link to a section names a heading of that page', () => {
  const links = PAGES.flatMap(({ path, text }) =>
    [...text.matchAll(/\]\(([\w./-]*)#([^)]+)\)/g)].map(([, page, anchor]) => ({
      from: path,
      to: page === '' ? path : join(dirname(path), page),
      anchor,
    })),
  );
  expect(links).not.toEqual([]);
  expect(links.filter(({ to, anchor }) => !anchorsOf(to).includes(anchor))).toEqual([]);
});
