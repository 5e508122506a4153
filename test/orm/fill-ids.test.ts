import { expect, it, vi } from 'vitest';
import { fillIds } from '../../src/index.js';
import { range } from '../support/ids.js';

const counting = (first = 1) => ({ take: vi.fn(async (count) => range(first, first + count - 1)) });

it('copies the rows, and fills only missing keys', async () => {
  const rows = [{}, { no: 0 }, { no: null }, { no: '' }].map(Object.freeze);
  const filled = await fillIds(counting(), rows, { key: 'no' });
  expect(filled).toEqual([{ no: 1 }, { no: 0 }, { no: 2 }, { no: '' }]);
  expect(filled[1]).not.toBe(rows[1]);
});

it('takes a __proto__ in parsed JSON for a mere column', async () => {
  const [row] = await fillIds(counting(), [JSON.parse('{"__proto__":{"id":9}}')]);
  expect([row.id, Object.getPrototypeOf(row)]).toEqual([1, Object.prototype]);
});

it('draws nothing when nothing is missing', async () => {
  const source = counting();
  await fillIds(source, [{ id: 1 }]);
  expect(source.take).not.toHaveBeenCalled();
});

it('converts keys, but never rounds one', async () => {
  expect(await fillIds(counting(), [{}], { as: 'string' })).toEqual([{ id: '1' }]);
  expect(await fillIds(counting(), [{}], { as: 'bigint' })).toEqual([{ id: 1n }]);
  await expect(fillIds({ take: () => [2n ** 53n] }, [{}], { as: 'number' })).rejects.toThrow(
    /cannot hold 9007199254740992/,
  );
});

it.each([
  [{ take: () => [] }, [{}], /array of 1 keys/],
  [{ take: () => [null] }, [{}], /no null/],
  [{}, [{}], /needs a sequence/],
  [counting(), {}, /array of objects/],
  [counting(), [null], /array of objects/],
])('refuses bad input, case %#', (source, rows, cause) => expect(fillIds(source, rows)).rejects.toThrow(cause));

it.each(['knex', 'drizzle', 'kysely'])('is exported from idframe/%s', async (entry) => {
  expect((await import(`../../src/orm/${entry}.ts`)).fillIds).toBe(fillIds);
});
