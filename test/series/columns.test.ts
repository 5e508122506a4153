import { expect, it } from 'vitest';
import { onEach } from '../support/databases.js';
import { INVOICE, refusal, withSeries } from './support.js';

const PER_TENANT = { ...INVOICE, gapless: true, uniquePer: ['scope'] };
const ODD = `x' OR '1'='1 \\ ? $1`;

onEach(['sqlite', 'postgres', 'mysql'], 'a column that tenants, drafts and credit notes share', (sandbox, name) => {
  async function setUp() {
    const db = await withSeries(sandbox);
    const table = db.newTable('docs');
    await db.sql(`CREATE TABLE ${table} (no VARCHAR(40), tenant INTEGER, kind VARCHAR(40), void BOOLEAN, gone DATE)`);
    const rows = [
      ['INV-2026-007', 1],
      [' inv-2026-008 ', 1],
      ['INV-2025-100', 1],
      ['INV-2026-007', 2],
      ['INV-2026-500', 2, ODD],
      ['', 2],
      ['  ', 2],
      [null, 2],
      ['OLD/17', 2],
    ];
    await db
      .knex(table)
      .insert(rows.map(([no, tenant, kind = 'invoice']) => ({ no, tenant, kind, void: kind === ODD })));
    const column = { from: `${table}.no`, scopeFrom: 'tenant', where: { kind: 'invoice' } };
    return { db, column, series: db.open().series('t', PER_TENANT) };
  }

  it('is taken over in one call, after a dry run, and is then in order', async () => {
    const { db, column, series } = await setUp();
    const report = await series.continueFrom({ ...column, dryRun: true });
    expect(report).toEqual({
      dryRun: true,
      rows: 5,
      unreadable: { count: 1, examples: ['OLD/17'] },
      inexact: { count: 1, examples: [' inv-2026-008 '] },
      raised: [
        { period: '2025', scope: '1', from: undefined, to: 101 },
        { period: '2026', scope: '1', from: undefined, to: 9 },
        { period: '2026', scope: '2', from: undefined, to: 8 },
      ],
    });
    await expect(series.continueFrom(column)).rejects.toEqual(
      refusal(/"OLD\/17".*nothing was raised.*ignoreUnreadable/),
    );
    expect(await db.open().listSeries()).toEqual([]);

    const lenient = { ...column, ignoreUnreadable: true };
    expect(await series.continueFrom(lenient)).toEqual({ ...report, dryRun: false });
    expect((await series.continueFrom(lenient)).raised).toEqual([]);
    expect(await series.audit(lenient)).toMatchObject({ ok: true, unreadable: { count: 1 }, inexact: { count: 1 } });
    expect((await series.audit(column)).ok).toBe(false);
    expect(await series.next({ scope: 2, key: 'k', date: '2026-06-01' })).toBe('INV-2026-008');
    expect(await series.audit({ ...column, where: { tenant: 1 } })).toMatchObject({ ok: true, counters: [{}, {}] });
  });

  it('is filtered by values that stay values', async () => {
    const { column, series } = await setUp();
    const rowsWhere = async (where) => (await series.audit({ ...column, where })).rows;
    const counts = [];
    for (const where of [
      { kind: ODD },
      { kind: [ODD, 'invoice'] },
      { kind: 0 },
      { void: true },
      { void: 'false' },
      { tenant: '2', gone: null },
    ])
      counts.push(await rowsWhere(where));
    expect(counts).toEqual([1, 6, 0, 1, 5, 3]);
    await expect(rowsWhere({ tenant: '1 OR 1' })).rejects.toEqual(refusal(/of type int/));
    await expect(rowsWhere({ 'kind; --': 'x' })).rejects.toThrow(/kind; --/);
    for (const where of [{ kind: undefined }, { kind: [] }, { kind: { not: 'x' } }, "kind = 'x'"])
      await expect(rowsWhere(where)).rejects.toEqual(refusal(/where takes/));
    await expect(series.audit({ from: column.from })).rejects.toEqual(refusal(/scopeFrom/));
  });

  it.each([
    ["('OLD', 1), ('W-1000', 1)", /"W-1000".*outgrown.*\{n:3\+\}\.$/],
    ["('OLD', 1), ('W-005', NULL)", /"W-005".*its scopeFrom.*as text\.$/],
  ])('is not to be passed over where it holds %s', async (rows, cure) => {
    const db = await withSeries(sandbox);
    const table = db.newTable('docs');
    await db.sql(`CREATE TABLE ${table} (no VARCHAR(40), tenant INTEGER)`);
    await db.sql(`INSERT INTO ${table} VALUES ${rows}`);
    const series = db.open().series('t', { format: 'W-{n:3}', uniquePer: ['scope'] });
    await expect(series.continueFrom({ from: `${table}.no`, scopeFrom: 'tenant' })).rejects.toEqual(refusal(cure));
  });

  const NUMBERS = { postgres: ['numeric(9)', 'real'], mysql: ['INT(4) ZEROFILL', 'DOUBLE'], sqlite: ['REAL', 'BLOB'] };

  it.each(NUMBERS[name])('has the scope 7 in a column of type %s', async (type) => {
    const db = await withSeries(sandbox);
    const table = db.newTable('docs');
    await db.sql(`CREATE TABLE ${table} (no VARCHAR(40), tenant ${type})`);
    await db.sql(`INSERT INTO ${table} VALUES ('N1', 7.0)`);
    const series = db.open().series('t', { format: 'N{n}', uniquePer: ['scope'] });
    await series.continueFrom({ from: `${table}.no`, scopeFrom: 'tenant' });
    expect(await series.next({ scope: 7 })).toBe('N2');
  });

  const LATE = '2026-06-01 22:30:00';
  const DATES = {
    postgres: [
      ['date', "'2026-06-02'"],
      ['timestamp', `'${LATE}'`],
      ['timestamptz', "'2026-06-01 15:30:00-07'"],
    ],
    mysql: [
      ['DATE', "'2026-06-02'"],
      ['DATETIME(3)', `'${LATE}'`],
      ['TIMESTAMP', `FROM_UNIXTIME(${Date.parse(`${LATE}Z`) / 1000})`],
    ],
    sqlite: [
      ['DATE', "'2026-06-02'"],
      ['DATETIME', `'${LATE}.000 +00:00'`],
      ['DATETIME', Date.parse(`${LATE}Z`)],
    ],
  };

  it.each(DATES[name])('has its period in a column of type %s, as %s', async (type, value) => {
    const db = await withSeries(sandbox);
    const table = db.newTable('tickets');
    await db.sql(`CREATE TABLE ${table} (n INTEGER, made ${type} NULL)`);
    await db.sql(`INSERT INTO ${table} VALUES (4, ${value}), (5, NULL)`);
    const series = db
      .open()
      .series('t', { format: '{n}', reset: 'day', timeZone: 'Europe/Berlin', uniquePer: ['period'] });
    const heard = [];
    const [onTotal, onProgress] = ['total', 'read'].map((what) => (rows) => heard.push([what, rows]));
    const options = { from: `${table}.n`, dateFrom: 'made', ignoreUnreadable: true, onTotal, onProgress };
    expect(await series.continueFrom(options)).toMatchObject({
      unreadable: { count: 1 },
      raised: [{ period: '2026-06-02', to: 5 }],
    });
    expect([await series.next({ date: '2026-06-02' }), heard.flat()]).toEqual(['5', ['total', 2, 'read', 2]]);
  });

  it('has a number twice where two texts differ only in case', async () => {
    const db = await withSeries(sandbox);
    const series = db.open().series('t', { format: 'INV-{scope}-{n}' });
    await db.file([await series.next({ scope: 'ACME' }), 'inv-acme-1']);
    expect(await series.audit({ from: db.from })).toMatchObject({
      ok: false,
      counters: [{ scope: 'ACME', repeated: { examples: [1] } }],
    });
  });
});
