import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT } from '../support/programs.js';

/** A part may import only parts in later groups. docs/architecture.md draws the same. */
const LAYERS = [
  ['cli'],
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

it('imports run one way', () => {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'));
  const imports = files.flatMap((file) =>
    [...readFileSync(join(ROOT, 'src', file), 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(([, path]) => [
      file,
      join(dirname(file), path),
    ]),
  );
  const wrongWay = imports.filter(([file, target]) => {
    const [from, to] = [partOf(file), partOf(target)];
    return from.layer < 0 || to.layer < from.layer || (to.layer === from.layer && from.folder !== to.folder);
  });
  expect([imports.length > 100, wrongWay]).toEqual([true, []]);
});
