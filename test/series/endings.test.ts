import { expect, it, vi } from 'vitest';
import { watch } from '../../src/series/gapless/endings.js';

function countsAfter(statement) {
  const connection = { query: () => {} };
  const endings = watch(connection, 'query');
  connection.query(statement);
  return [endings.transactions, endings.all];
}

it.each(['ROLLBACK', ' commit;', 'END', { sql: 'rollback' }, '/* a * b **/ /**/\nROLLBACK', '-- traced\nCOMMIT'])(
  '%j ends a transaction',
  (statement) => expect(countsAfter(statement)).toEqual([1, 1]),
);

it.each(['ROLLBACK TO SAVEPOINT a', 'rollback work to a'])('%j ends only a savepoint', (statement) =>
  expect(countsAfter(statement)).toEqual([0, 1]),
);

it.each([
  ['a name', 'SELECT rollback FROM ends'],
  ['a comment', '/* ROLLBACK */ SELECT 1'],
  ["a user's text", `/* traced */ SELECT '*/ ROLLBACK'`],
  ["a user's text of many comments", `/* traced */ SELECT '${'/**/'.repeat(200)}'`],
])('%s ends nothing', (_, statement) => expect(countsAfter(statement)).toEqual([0, 0]));

it('leaves a spy its properties, and watches again once a pool has put the method back', () => {
  const query = vi.fn();
  const connection = { query };
  const endings = watch(connection, 'query');
  connection.query('COMMIT');
  expect(connection.query).toHaveBeenCalledOnce();
  connection.query = query;
  watch(connection, 'query');
  connection.query('ROLLBACK');
  expect(endings.transactions).toBe(2);
});

it('wraps a method once, though a proxy gives a new function at each read', () => {
  const get = (target, key) => (key === 'query' ? (...args) => target.query(...args) : target[key]);
  const connection = new Proxy({ query() {} }, { get });
  const [endings] = [1, 2, 3].map(() => watch(connection, 'query'));
  connection.query('COMMIT');
  expect(endings.transactions).toBe(1);
});
