import { describe, expect, it, vi } from 'vitest';
import { createAllocator, memoryStore } from '../../src/index.js';
import { FIRST_KEYS, newWorld } from '../orm/compare/world.js';
import { expectGrammatical, faultsIn, recorderFor, writesIn } from './recorders.js';

const ROLL_BACK = new Error('roll back');

/** Runs `work` on the opened ORM. With no rows to find it may well fail, but never in our code. */
async function sentBy(database, open, generated, setUp, work) {
  // MikroORM prints the whole of a generated function that fails.
  using _ = vi.spyOn(console, 'error').mockImplementation(() => {});
  const recorder = await recorderFor(database);
  const ids = createAllocator({ store: memoryStore() });
  const sequences = Object.fromEntries(Object.keys(FIRST_KEYS).map((table) => [table, ids.sequence(table)]));
  const app = await open({
    database,
    generated,
    url: recorder.url,
    sequences: generated ? undefined : sequences,
    ...setUp,
  });
  const error = await (async () => work(app))().then(
    () => undefined,
    (thrown) => thrown,
  );
  await Promise.all([app.close(), ids.close()]);
  expect(error?.stack?.match(/^ +at .*/m)?.[0] ?? '', error?.stack).not.toMatch(/\/src\//);
  expect(error?.name, error?.stack).not.toBe('IdframeError');
  return { ...recorder, error };
}

/** The scenarios of test/orm/compare, over a driver that records what they send. */
export function itIsRecorded(title, database, open, scenarios) {
  describe(`${title} over a recorder for ${database}`, () => {
    it.for(scenarios)('%s', async ([, { run, setUp }], { skip }) => {
      const plugin = await sentBy(database, open, false, setUp, run);
      const faults = faultsIn(database, plugin.sent);
      if (faults.length > 0 || plugin.sent.length === 0) {
        const own = faultsIn(database, (await sentBy(database, open, true, setUp, run)).sent);
        skip(own.length > 0 || plugin.sent.length === 0, own[0] ?? plugin.error?.message ?? 'nothing is sent');
      }
      expect(faults).toEqual([]);
    });

    it("commits nothing before the caller's transaction does", async () => {
      const rows = (count) => Array.from({ length: count }, (_, at) => ({ name: `${at}` }));
      const work = (end) => (app) =>
        app.transaction(async (insert) => {
          for (const count of [1, 101]) await insert(rows(count));
          await end();
        });
      const committed = await sentBy(
        database,
        open,
        false,
        {},
        work(() => {}),
      );
      const rolledBack = await sentBy(
        database,
        open,
        false,
        {},
        work(() => Promise.reject(ROLL_BACK)),
      );
      const fromFirstInsert = ({ sent }) =>
        writesIn(sent)
          .join(' ')
          .replace(/^.*?(?=INSERT)/, '');
      expect([committed.error, rolledBack.error], committed.error?.stack).toEqual([undefined, ROLL_BACK]);
      expect(fromFirstInsert(committed)).toMatch(/^(INSERT ){2,}COMMIT$/);
      expect(fromFirstInsert(rolledBack)).toMatch(/^(INSERT ){2,}ROLLBACK$/);
    });
  });
}

describe.each(['mssql', 'oracle'])('the tables for a real %s server', (database) => {
  it.each([true, false])('pass the grammar, with generated keys: %s', async (generated) => {
    const recorder = await recorderFor(database);
    const world = await newWorld(database, generated, recorder.url);
    await world.reset();
    await world.drop();
    expectGrammatical(database, recorder);
  });
});
