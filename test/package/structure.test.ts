import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from '../support/programs.js';

/** A part may import only parts in later groups. docs/architecture.md draws the same. */
const LAYERS = [
  ['cli'],
  ['verify'],
  ['service', 'stress', 'doctor', 'conformance'],
  ['index', 'entries'],
  ['api'],
  ['orm'],
  ['create-allocator'],
  ['public-allocator'],
  ['open-witness', 'series'],
  ['allocator', 'stores'],
  ['witness'],
  ['scheduling'],
  ['layouts', 'stores/frame-store'],
  ['validate', 'version', 'runtime'],
  ['errors'],
  ['limits'],
];

function partOf(file: string) {
  const path = file.replaceAll(sep, '/').replace(/\.[jt]s$/, '');
  const folder = path.split('/')[0];
  return { folder, layer: LAYERS.findIndex((parts) => parts.includes(LAYERS.flat().includes(path) ? path : folder)) };
}

const files = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'));
const imports = files.flatMap((file) =>
  [...readFileSync(join(ROOT, 'src', file), 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(([, path]) => [
    file,
    join(dirname(file), path),
  ]),
);

it('imports run one way', () => {
  const wrongWay = imports.filter(([file, target]) => {
    const [from, to] = [partOf(file), partOf(target)];
    return from.layer < 0 || to.layer < from.layer || (to.layer === from.layer && from.folder !== to.folder);
  });
  expect([imports.length > 100, wrongWay]).toEqual([true, []]);
});

it('no files of the core, of series or of the SQL store import each other in a circle', () => {
  let edges = imports
    .map(([file, target]) => [file, target.replace(/js$/, 'ts')])
    .filter(([file]) => /^(allocator|scheduling|witness|series|stores.sql)\b/.test(file));
  // What is left once every file that imports nothing more has been taken away.
  for (let before = 0; edges.length !== before; ) {
    before = edges.length;
    edges = edges.filter(([, target], _, all) => all.some(([file]) => file === target));
  }
  expect(edges).toEqual([]);
});
