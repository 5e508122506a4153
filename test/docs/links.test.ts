import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from '../support/programs.js';
import { inFolder, PAGES, textOf } from './pages.js';

const proseOf = (page) => textOf(page).replace(/^```.*?^```/gms, '');

function anchorsOf(page) {
  const headings = proseOf(page).match(/^#+ .*/gm);
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/^#+ |[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function linksOf(page) {
  const links = [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)];
  return links.map(([text, path, anchor]) => ({ text, anchor, target: path ? join(dirname(page), path) : page }));
}

const leadsSomewhere = ({ target, anchor }) =>
  existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));

it.each(PAGES)('%s links only to files and headings that exist', (page) => {
  expect(linksOf(page).filter((link) => !leadsSomewhere(link))).toEqual([]);
});

it('the README or the list of examples links to every page', () => {
  const listed = ['README.md', 'examples/README.md'].flatMap(linksOf).map(({ target }) => target);
  expect(PAGES.filter((page) => !listed.includes(page))).toEqual([]);
});

it('messages and comments name only pages that exist', () => {
  const files = ['src', 'deploy', 'sql'].flatMap(inFolder).filter((file) => file.includes('.'));
  const named = files.flatMap((file) => [...textOf(file).matchAll(/(docs\/[\w/-]+\.md)(?:#([\w-]+))?/g)]);
  expect(named).not.toEqual([]);
  expect(named.filter(([, target, anchor]) => !leadsSomewhere({ target, anchor })).map(([text]) => text)).toEqual([]);
});
