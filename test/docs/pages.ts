import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/programs.js';

export const inFolder = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true }).map((file) => `${folder}/${file}`);

export const EXAMPLE_PROJECTS = readdirSync(join(ROOT, 'examples')).filter((name) => !name.includes('.'));

export const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...inFolder('docs').filter((file) => file.endsWith('.md')),
  'examples/README.md',
  ...EXAMPLE_PROJECTS.map((name) => `examples/${name}/README.md`),
];

export const textOf = (page) => readFileSync(join(ROOT, page), 'utf8');

/** A page's fenced blocks. `name` is what follows the language. */
export function blocksOf(page) {
  const found = textOf(page).matchAll(/^```(\w+)(?: ([^\n]*))?\n(.*?)^```/gms);
  return [...found].map(([, language, name, code]) => ({ language, name, code }));
}

/** A page that shows a terminal is followed from top to bottom. On the others, each example stands alone. */
export const isWalkthrough = (page) => blocksOf(page).some(({ language }) => language === 'console');
