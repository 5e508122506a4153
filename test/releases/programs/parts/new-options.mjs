import { createAllocator } from 'idframe';
import { url } from './support.mjs';

const dated = { reset: 'year', timeZone: 'UTC' };
const NEW = [
  { format: '{n}', uniquePer: ['scope'] },
  { format: '{n}', uniquePer: ['period'], ...dated },
  { format: '{n}', max: 9 },
  { format: '{n}', maxLength: 9 },
  { format: '{n:3+}' },
  { format: '{n}{check:luhn}' },
  { format: '{YYYY}/{M}/{n}', ...dated },
  { format: '{FY:short}/{n}', ...dated, yearStarts: '04-01' },
  { format: '{YYYY}{MM}/{n}', ...dated, reset: 'quarter' },
];

const ids = createAllocator({ url });
const plain = ids.series('plain', { format: 'P{n}' });
const step = process.argv[2];
const results = [await plain.next(step === 'define' ? { key: 'k' } : {})];
if (step === 'define') results.push(await plain.next({ key: 'k' }));
for (const [index, options] of NEW.entries()) {
  const name = `new${index}`;
  if (step === 'define') await ids.createSeries(name, options);
  if (step === 'draw')
    results.push(
      await ids
        .series(name)
        .next()
        .catch(({ code }) => code),
    );
}
console.log(JSON.stringify(results));
await ids.close();
