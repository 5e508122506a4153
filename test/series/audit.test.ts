import { expect, it } from 'vitest';
import { ALL, onEach } from '../support/databases.js';
import { launchScript } from '../support/programs.js';
import { INVOICE, refusal, withSeries } from './support.js';

const OPTIONS = { ...INVOICE, format: '{scope}-{YYYY}-{n:3}', gapless: true };
const NONE = { count: 0, examples: [] };

onEach(ALL, 'the audit', (sandbox) => {
  it('finds what is missing, repeated, unreadable or behind, for each period and scope', async () => {
    const db = await withSeries(sandbox);
    const series = db.open().series('invoice', OPTIONS);
    const take = (count, scope, date = '2026-06-01') =>
      db.knex.transaction((tx) => series.take(count, { tx, scope, date }));
    await series.continueAfter('b-2026-499');
    await db.file([...(await take(3, 'A')), ...(await take(2, 'b')), null]);
    expect(await series.audit({ from: db.from })).toMatchObject({ ok: true, rows: 5 });

    const drawn = await take(9, 'a');
    await take(1, 'a', '2027-01-01');
    await db.file([
      ...[1, 4, 4, 4, 6, 7].map((index) => drawn[index]),
      'b-2026-503',
      'c-2026-001',
      'a-2026-7',
      'draft',
    ]);
    const report = await series.audit({ from: db.from });
    expect(report).toMatchObject({ ok: false, rows: 15, unreadable: { count: 2 } });
    expect(report.unreadable.examples.toSorted()).toEqual(['a-2026-7', 'draft']);
    const range = (first, last = first) => ({ first, last });
    expect(report.counters).toMatchObject([
      { period: '2026', scope: 'A', rows: 3, highest: 3, next: 4, behind: false, missing: NONE, repeated: NONE },
      {
        scope: 'a',
        behind: false,
        missing: { count: 5, examples: [range(1), range(3, 4), range(6), range(9)] },
        repeated: { count: 1, examples: [5] },
      },
      { scope: 'b', highest: 503, next: 502, behind: true, missing: { count: 1, examples: [range(502)] } },
      { scope: 'c', next: undefined, behind: true, missing: NONE },
      { period: '2027', scope: 'a', rows: 0, missing: { count: 1 } },
    ]);
  });

  it('reads several columns and earlier formats, and takes gaps in a series with frames as no fault', async () => {
    const db = await withSeries(sandbox);
    const other = await withSeries(async () => db);
    const series = db.open().series('t', { format: 'T{n:2}', frameSize: 50 });
    await db.file((await series.take(3)).slice(1));
    await series.redefine({ format: 'T{n:3}' });
    await other.file(await series.take(2));
    expect(await series.audit({ from: [db.from, other.from] })).toMatchObject({
      ok: true,
      rows: 4,
      counters: [{ missing: { count: 1 } }],
    });
    await expect(series.audit({ from: `${db.docs}.nope` })).rejects.toEqual(refusal(/has no column/, 'NOT_FOUND'));
  });
});

const ROWS = {
  postgres: (count) => `(SELECT generate_series(1, ${count}) AS i) s`,
  mysql: (count) =>
    `(SELECT a.i * 1000 + b.i + 1 AS i FROM ${THOUSAND} a, ${THOUSAND} b WHERE a.i < ${count / 1000}) s`,
  sqlite: (count) => ROWS.mysql(count),
};
const THOUSAND = '(WITH RECURSIVE c(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM c WHERE i < 999) SELECT i FROM c)';

onEach(Object.keys(ROWS), 'the audit', (sandbox, name) => {
  async function tableOf(db, count, key) {
    const table = db.newTable('big');
    await db.sql(`CREATE TABLE ${table} (id BIGINT ${key}, n VARCHAR(20))`);
    // Out of order, and with number 7 twice in place of 8.
    const n = `(CAST(i AS ${name === 'mysql' ? 'SIGNED' : 'BIGINT'}) * 7919) % ${count} + 1`;
    await db.sql(`INSERT INTO ${table} SELECT i, CASE WHEN ${n} = 8 THEN 7 ELSE ${n} END FROM ${ROWS[name](count)}`);
    return `${table}.n`;
  }
  const FOUND = { missing: { count: 1, examples: [{ first: 8, last: 8 }] }, repeated: { count: 1, examples: [7] } };

  it('reads each row once, in pages, from a table with no key', async () => {
    const db = await withSeries(sandbox);
    const pages = [];
    const series = db.open().series('t', { format: '{n}' });
    const report = await series.audit({ from: await tableOf(db, 25_000, ''), onProgress: (rows) => pages.push(rows) });
    expect([report, pages]).toMatchObject([{ rows: 25_000, counters: [FOUND] }, [10_000, 20_000, 25_000]]);
  });

  it('stops at an abort or a listener that throws, and works afterwards', async () => {
    const db = await withSeries(sandbox);
    const [series, from] = [db.open().series('t', { format: '{n}' }), await tableOf(db, 100_000, '')];
    const controller = new AbortController();
    const aborted = series.audit({ from, signal: controller.signal, onProgress: () => controller.abort() });
    await expect(aborted).rejects.toMatchObject({ name: 'AbortError' });
    await expect(series.audit({ from, onProgress: () => expect.fail('from the listener') })).rejects.toThrow(
      'from the listener',
    );
    expect((await series.audit({ from })).rows).toBe(100_000);
  });

  it('keeps no row in memory', async () => {
    const db = await withSeries(sandbox);
    const count = name === 'postgres' ? 1_000_000 : 200_000;
    const script = `const ids = idframe.createAllocator({ url: data.url, table: data.table });
      const { getHeapStatistics, setFlagsFromString } = await import('node:v8');
      setFlagsFromString('--expose-gc');
      const collect = (await import('node:vm')).runInNewContext('gc');
      const heaps = [];
      const onProgress = (rows) => rows % 50000 || heaps.push(collect() ?? getHeapStatistics().used_heap_size);
      const report = await ids.series('t', { format: '{n}' }).audit({ from: data.from, onProgress });
      console.log(JSON.stringify({ ...report, growth: heaps.at(-1) - heaps[0] }));`;
    const from = await tableOf(db, count, 'PRIMARY KEY');
    const { stdout, stderr } = await launchScript(script, { url: db.url, table: db.table, from }).finished;
    const report = JSON.parse(stdout || stderr);
    expect(report).toMatchObject({ rows: count, counters: [FOUND] });
    // A row's text alone would take 16 bytes or more.
    expect(report.growth).toBeLessThan(count * 4);
  });
});
