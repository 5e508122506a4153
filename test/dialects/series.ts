import { describe, expect, it, onTestFinished } from 'vitest';
import { checkSeriesOptions } from '../../src/series/definition.js';
import { encode } from '../../src/series/stored.js';
import { CALLERS, UNRUN_PAIRS } from '../series/callers.js';
import { packagesIn } from '../series/packages.js';
import { GAPLESS, ROLLBACK, refusal, unlessRolledBack } from '../series/support.js';
import { allocator } from '../support/databases.js';
import { oracleConfig } from '../support/driver-options.js';
import { expectGrammatical, recorderFor, writesIn } from './recorders.js';

const packages = packagesIn('test/orm-versions/newest');
const ODD_SCOPE = `O'Neil "?" $1 :a @b \\ % _ |ü😀 /* -- ;`;

/** A stored gapless series, whose counter has no row until one is inserted. */
async function recordedSeries(database) {
  const recorder = await recorderFor(database);
  const { name, definitions } = encode('invoice', 1, [checkSeriesOptions(GAPLESS)]);
  const hasRow = () => recorder.sent.some((text) => /INSERT INTO \S*series_counters/i.test(text));
  recorder.answers.push(
    [/SELECT name, .* definitions FROM/, [{ name, revision: '1', definitions }]],
    [/FROM @moved/, () => (hasRow() ? [{ n: '2' }] : [])],
    [/AS n FROM .* FOR UPDATE/, () => (hasRow() ? [{ n: '1' }] : [])],
  );
  const ids = allocator({ url: recorder.url });
  return { ...recorder, ids, series: ids.series('invoice', GAPLESS) };
}

for (const [database, callers] of Object.entries(UNRUN_PAIRS)) {
  describe(`a gapless series over a recorder for ${database}`, () => {
    it.each(callers)('%s: draws inside its transaction, and commits nothing itself', async (caller) => {
      const { series, ...recorder } = await recordedSeries(database);
      const { transaction, outside } = await CALLERS[caller]({ ...packages, dialect: database, url: recorder.url });
      const draw = (tx) => series.next({ tx, scope: ODD_SCOPE });
      expect(await transaction(draw)).toBe(`${ODD_SCOPE}-1`);
      await unlessRolledBack(
        transaction((tx) =>
          draw(tx)
            .then(() => series.peek({ tx, scope: 'a' }))
            .then(() => Promise.reject(ROLLBACK)),
        ),
      );
      for (const tx of outside) await expect(draw(tx)).rejects.toEqual(refusal(/inside your transaction/));
      expect(writesIn(recorder.sent).join(' ')).toMatch(/^(UPDATE )?INSERT UPDATE COMMIT UPDATE ROLLBACK$/);
      expectGrammatical(database, recorder);
    });

    it('draws by key, takes over from a column and is deleted, in statements that pass the grammar', async () => {
      const { series, ids, ...recorder } = await recordedSeries(database);
      const { transaction } = await CALLERS[callers[0]]({ ...packages, dialect: database, url: recorder.url });
      const isRecorded = () => recorder.sent.some((text) => /INSERT INTO \S*series_keys/i.test(text));
      const record = {
        first: '1',
        count: '1',
        period: null,
        day: '2026-06-01',
        format: '{scope}-{n}',
        starts: '01-01',
      };
      const types = {
        no: 'varchar',
        tenant: 'char',
        made: database === 'mssql' ? 'datetimeoffset' : 'timestamp(6) with time zone',
      };
      const pages = [[{ last: 'a-1' }]];
      recorder.answers.push(
        [/AS f FROM \S*series_keys/i, () => (isRecorded() ? [record] : [])],
        [/LOWER\(table_name\)/, Object.entries(types).map(([column, type]) => ({ table: 'docs', column, type }))],
        [/MAX\(idframe_key\)/, () => pages.pop() ?? []],
        [/NULL AS c|END AS c|\) AS c FROM/, [{ text: 'a-5', scope: 'a', date: '2026-06-01' }]],
      );
      const options = { scope: ODD_SCOPE, key: ODD_SCOPE };
      expect([await transaction((tx) => series.next({ tx, ...options })), await series.next(options)]).toEqual(
        [1, 1].map((n) => `${ODD_SCOPE}-${n}`),
      );
      const column = { from: 'docs.no', scopeFrom: 'tenant', dateFrom: 'made', where: { tenant: [ODD_SCOPE, null] } };
      expect((await transaction((tx) => series.continueFrom({ tx, ...column, dryRun: true }))).raised).toMatchObject([
        { to: 6 },
      ]);

      const { name, definitions } = encode('invoice', 2, [checkSeriesOptions(GAPLESS)], true);
      const isDeleted = () => recorder.sent.some((text) => /DELETE FROM \S*series\W? WHERE/i.test(text));
      recorder.answers.push(
        [/SELECT name, .* definitions FROM/, () => (isDeleted() ? [] : [{ name, revision: '2', definitions }])],
        [/SET @added/, [{ added: '1' }]],
      );
      await ids.deleteSeries('invoice');
      expect(isDeleted()).toBe(true);
      expectGrammatical(database, recorder);
    });

    it('is read, audited, continued and redefined in statements that pass the grammar', async () => {
      const { series, ...recorder } = await recordedSeries(database);
      const pages = [[{ last: 'a-1' }]];
      recorder.answers.push(
        [/LOWER\(table_name\)/, [{ table: 'docs', column: 'no', type: 'varchar' }]],
        [/MAX\(idframe_key\)/, () => pages.pop() ?? []],
        [/AS a, /, [{ text: 'a-1' }]],
        [/INTO @changed/, [{ next: '8', size: '1', max: null }]],
      );
      await series.ready();
      expect([await series.peek({ scope: 'a' }), (await series.audit({ from: 'docs.no' })).rows]).toEqual(['a-1', 1]);
      await series.continueAfter('a-0').catch(() => {});
      await series.redefine({ start: 5 }).catch(() => {});
      expect(writesIn(recorder.sent).length).toBeGreaterThan(1);
      expectGrammatical(database, recorder);
    });
  });
}

describe('a gapless series over a recorder for mssql', () => {
  it("waits for no open draw in peek and audit, and counts none of that draw's numbers as missing", async () => {
    const { series, sent, answers } = await recordedSeries('mssql');
    const pages = [[{ last: 'a-3' }]];
    answers.push(
      [/READUNCOMMITTED/, [{ name: 'invoice||a', next: '5', held: 1 }]],
      [/LOWER\(table_name\)/, [{ table: 'docs', column: 'no', type: 'varchar' }]],
      [/MAX\(idframe_key\)/, () => pages.pop() ?? []],
      [/AS a, /, [{ text: 'a-1' }, { text: 'a-3' }]],
    );
    const [next, { counters }] = [await series.peek({ scope: 'a' }), await series.audit({ from: 'docs.no' })];
    expect([next, counters[0].missing.examples]).toEqual(['a-5', [{ first: 2, last: 2 }]]);
    const reads = sent.filter((text) => /FROM \[(docs|idframe_series_counters)\]/.test(text));
    expect([reads.length > 3, reads.filter((text) => !/ELSE.*WITH \(READ(PAST|UNCOMMITTED)\)/s.test(text))]).toEqual([
      true,
      [],
    ]);
  });
});

describe('a gapless series over a recorder for oracle', () => {
  it('refuses a connection in autocommit, until a transaction is begun on it', async () => {
    const { series, url } = await recordedSeries('oracle');
    const oracledb = packages.load('oracledb');
    oracledb.autoCommit = true;
    onTestFinished(() => void Object.assign(oracledb, { autoCommit: false }));
    const tx = await oracledb.getConnection(oracleConfig(url));
    await expect(series.next({ tx, scope: 'a' })).rejects.toEqual(refusal(/autocommit/));
    await tx.execute('SET TRANSACTION READ WRITE', [], { autoCommit: false });
    expect(await series.next({ tx, scope: 'a' })).toBe('a-1');
  });

  it("compares names by their bytes, whatever the caller's NLS_COMP", async () => {
    const { series, url, sent } = await recordedSeries('oracle');
    const tx = await packages.load('oracledb').getConnection(oracleConfig(url));
    await series.next({ tx, scope: 'a' });
    const comparisons = sent.join('\n').match(/name = \('.{0,90}/g);
    expect([comparisons.length > 3, comparisons.filter((text) => !text.includes("'NLS_SORT=BINARY'"))]).toEqual([
      true,
      [],
    ]);
  });
});
