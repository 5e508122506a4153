import { describe, expect, it, onTestFinished } from 'vitest';
import { allScripts } from '../../src/cli/sql.js';
import { memoryStore } from '../../src/index.js';
import { DIALECTS } from '../../src/stores/dialects.js';
import { ALL, allocator, onEach } from '../support/databases.js';
import { accountWith, runScript } from '../support/dba.js';
import { launchScript } from '../support/programs.js';
import { eventually } from '../support/system.js';
import { TcpProxy } from '../support/tcp-proxy.js';
import { GAPLESS, INVOICE, numbersIn, refusal, upTo, withSeries } from './support.js';

const KINDS = [
  ['gapless', true],
  ['with frames', false],
];

onEach(ALL, 'a key', (sandbox) => {
  it.each(KINDS)('gets one number in its scope, from any allocator and at the same moment: %s', async (_, gapless) => {
    const db = await withSeries(sandbox);
    const all = upTo(3).map(() => db.open().series('t', { ...GAPLESS, gapless }));
    const keys = ['k', 'K', 'é', 7, `'; --\\`, '😀'.repeat(200)];
    const drawn = await Promise.all(
      keys.map((key) => Promise.all([...all, ...all].map((series) => series.next({ scope: 'a', key })))),
    );
    expect(numbersIn(drawn.flatMap((texts) => [...new Set(texts)]))).toEqual(upTo(6));
    expect([await all[0].next({ scope: 'a', key: '7' }), await all[0].next({ scope: 'a', key: 'e\u0301' })]).toEqual([
      drawn[3][0],
      drawn[2][0],
    ]);
    expect([await all[0].next({ scope: 'b', key: 'k' }), await all[0].peek({ scope: 'a' })]).toEqual(['b-1', 'a-7']);
  });

  it('keeps its text when the date, the format or the room has changed', async () => {
    const db = await withSeries(sandbox);
    const series = db.open().series('t', { ...INVOICE, format: '{YYYY}{MM}-{n:1}', gapless: true, max: 3 });
    const first = await series.take(3, { key: 'k', date: '2026-12-31' });
    await expect(series.next({ key: 'new', date: '2026-06-01' })).rejects.toMatchObject({ code: 'EXHAUSTED' });
    expect(await series.take(3, { key: 'k', date: '2026-06-01' })).toEqual(first);
    await series.redefine({ format: 'R{YYYY}-{n:2}', max: null });
    expect([first, await series.take(3, { key: 'k', date: '2027-01-01' })]).toEqual([
      upTo(3).map((n) => `202612-${n}`),
      first,
    ]);
    await expect(series.next({ key: 'k' })).rejects.toEqual(refusal(/holds 3 number/));
    expect([await series.next({ key: 'new', date: '2026-06-01' }), await series.peek({ date: '2027-01-01' })]).toEqual([
      'R2026-04',
      'R2027-01',
    ]);
  });

  it('gets one number when it is asked for on both sides of New Year at once', async () => {
    const db = await withSeries(sandbox);
    const series = db.open().series('t', { ...INVOICE, gapless: true });
    await series.ready();
    for (const key of upTo(10)) {
      const inTransaction = (date) => db.knex.transaction((tx) => series.next({ tx, key, date }));
      const texts = await Promise.all(
        ['2026-12-31', '2027-01-01'].flatMap((date) => [series.next({ key, date }), inTransaction(date)]),
      );
      expect(new Set(texts).size).toBe(1);
    }
    expect((await series.counters()).reduce((sum, { next }) => sum + next - 1, 0)).toBe(10);
  });

  it('is named by the audit where its number is missing', async () => {
    const db = await withSeries(sandbox);
    const series = db.open().series('t', GAPLESS);
    await db.file([await series.next({ scope: 'a', key: 'filed' }), await series.next({ scope: 'b', key: 'lost' })]);
    await db.file((await series.take(2, { scope: 'a', key: 'lost' })).slice(0, 1));
    const { ok, counters } = await series.audit({ from: db.from });
    expect([ok, counters.map(({ keys }) => keys)]).toEqual([
      false,
      [{ count: 1, examples: [{ n: 3, key: 'lost' }] }, undefined],
    ]);
  });

  it('is refused on a counter that went back, as is a plain draw after it', async () => {
    const db = await withSeries(sandbox);
    const [keyed, plain] = upTo(2).map(() => db.open().series('t', { format: '{n}' }));
    await plain.next({ key: 1 });
    await keyed.next({ key: 2 });
    await db.sql(`UPDATE ${db.table}_series_counters SET next_value = 1`);
    await expect(keyed.next({ key: 3 })).rejects.toEqual(refusal(/continueAfter/, 'REWOUND'));
    await expect(plain.next()).rejects.toMatchObject({ code: 'REWOUND' });
    await keyed.continueAfter('2');
    expect(await keyed.next({ key: 3 })).toBe('3');
  });

  it('gets only a number that the witness has granted', async () => {
    const db = await withSeries(sandbox);
    const witness = memoryStore();
    const open = () => db.open({ witness, onError() {} }).series('t', { format: '{n}' });
    const series = open();
    expect(await Promise.all([1, 1, 1].map((key) => series.next({ key })))).toEqual(['1', '1', '1']);
    await db.sql(`UPDATE ${db.table}_series_counters SET next_value = 1`);
    expect([await open().peek(), await open().next({ key: 2 }), await open().next({ key: 1 })]).toEqual([
      '2',
      '2',
      '1',
    ]);
  });

  it('needs its table only once one is used, and makes none with create: false', async () => {
    const db = await withSeries(sandbox);
    await db.open().createSeries('t', { format: '{n}' });
    const series = db.open({ create: false }).series('t');
    await expect(series.next({ key: 'k' })).rejects.toEqual(refusal(/--only series/, 'NOT_FOUND'));
    expect([
      await series.next(),
      await db.open().series('t').next({ key: 'k' }),
      await series.next({ key: 'k' }),
    ]).toEqual(['1', '2', '2']);
  });
});

/** Asks for the keys in order, and prints what it gets. */
const CLIENT = `const series = idframe.createAllocator({ url: data.url, table: data.table }).series('t', data.options);
  for (let key = 1; key <= data.keys; key++) console.log(key, await series.next({ key, scope: 'a' }));`;

onEach(['postgres', 'mysql', 'sqlite'], 'a key', (sandbox) => {
  it('loses no number and repeats none when processes are killed', async () => {
    const db = await withSeries(sandbox);
    const data = { url: db.url, table: db.table, options: GAPLESS, keys: 200 };
    const printed = [];
    for (const lines of [5, 40, 80]) {
      const victims = upTo(2).map(() => launchScript(CLIENT, { ...data, keys: 1e9 }));
      await eventually(() => victims.some(({ output }) => output.stdout.split('\n').length > lines));
      for (const { child } of victims) child.kill('SIGKILL');
      printed.push(...(await Promise.all(victims.map(({ finished }) => finished))));
    }
    const series = db.open().series('t');
    const keys = Math.max(data.keys, series.parse(await series.peek({ scope: 'a' })).n + 2);
    const { stdout } = await launchScript(CLIENT, { ...data, keys }).finished;
    expect([stdout, await series.peek({ scope: 'a' })]).toEqual([
      upTo(keys)
        .map((n) => `${n} a-${n}\n`)
        .join(''),
      `a-${keys + 1}`,
    ]);
    expect(printed.filter((run) => run.stderr || !stdout.startsWith(run.stdout))).toEqual([]);
  });
});

onEach(['postgres', 'mysql'], 'a key', (sandbox, name) => {
  it('loses no number when the answer to its commit is lost', async () => {
    const db = await withSeries(sandbox);
    const proxy = await TcpProxy.to(Number(new URL(db.url).port));
    onTestFinished(() => proxy.close());
    const series = db.open({ url: proxy.through(db.url) }).series('t', GAPLESS);
    const drawn = [];
    for (const key of upTo(4)) {
      const lost = proxy.loseAnswerTo(/INSERT INTO \S*_series_keys/, 'cut');
      drawn.push((await Promise.all([series.next({ key, scope: 'a' }), lost]))[0]);
    }
    expect([drawn, await series.peek({ scope: 'a' })]).toEqual([upTo(4).map((n) => `a-${n}`), 'a-5']);
  });

  it.each([
    ['the script', ['series', 'series-grants']],
    ['a draw', ['series-grants']],
  ])('works with the role alone, on tables that %s made', async (_, parts) => {
    const db = await withSeries(sandbox);
    if (parts.length === 1) await db.open().series('other', { format: '{n}' }).next();
    for (const part of parts) await runScript(db, allScripts(DIALECTS[name], db.table)[part]);
    await db.open().createSeries('t', GAPLESS);
    const series = db.open({ url: await accountWith(db, 'idframe_series_writer'), create: false }).series('t');
    expect(await Promise.all([1, 1].map((key) => series.next({ key, scope: 'a' })))).toEqual(['a-1', 'a-1']);
  });
});

describe('a key in memory', () => {
  it('is shared by the allocators of a store, and checked', async () => {
    const store = memoryStore();
    const all = upTo(2).map(() => allocator({ store }).series('t', GAPLESS));
    const drawn = await Promise.all(['k', 'l'].flatMap((key) => all.map((series) => series.next({ key, scope: 'a' }))));
    expect(drawn).toEqual(['a-1', 'a-1', 'a-2', 'a-2']);
    for (const key of ['', ' k', 'x'.repeat(201), 'a\nb', 1.5, null, {}])
      await expect(all[0].next({ key, scope: 'a' })).rejects.toEqual(refusal(/key must/));
  });
});

/** Format 1. These texts never change: a new format adds its own, and a migration. */
const FORMAT_1 = {
  sqlite: `(series_scope TEXT NOT NULL, request_key TEXT NOT NULL, first_n INTEGER, how_many INTEGER NOT NULL, in_period TEXT,
    on_day TEXT NOT NULL, in_format TEXT NOT NULL, year_starts TEXT NOT NULL, PRIMARY KEY (series_scope, request_key)) STRICT, WITHOUT ROWID`,
  postgres: `(series_scope text COLLATE "C", request_key text COLLATE "C", first_n bigint, how_many integer NOT NULL, in_period text,
    on_day text NOT NULL, in_format text NOT NULL, year_starts text NOT NULL, PRIMARY KEY (series_scope, request_key))`,
  mysql: `(series_scope VARCHAR(200) COLLATE utf8mb4_bin, request_key VARCHAR(200) COLLATE utf8mb4_bin, first_n BIGINT,
    how_many INT NOT NULL, in_period VARCHAR(10), on_day VARCHAR(10) NOT NULL, in_format VARCHAR(400) NOT NULL,
    year_starts VARCHAR(5) NOT NULL, PRIMARY KEY (series_scope, request_key)) ENGINE = InnoDB CHARACTER SET utf8mb4 ROW_FORMAT = DYNAMIC`,
};

onEach(Object.keys(FORMAT_1), 'a table of keys of format 1', (sandbox, database) => {
  it('gives each key its numbers, and takes new keys', async () => {
    const db = await withSeries(sandbox);
    await db.sql(`CREATE TABLE ${db.table}_series_keys ${FORMAT_1[database]}`);
    await db.sql(`INSERT INTO ${db.table}_series_keys VALUES
      ('t|acme', 'old', 41, 2, '2025-26', '2026-03-31', '{scope}/{FY}/{MM}/{n:3}', '04-01')`);
    const series = db.open().series('t', GAPLESS);
    expect(await series.take(2, { scope: 'acme', key: 'old' })).toEqual(['acme/2025-26/03/041', 'acme/2025-26/03/042']);
    expect(await series.next({ scope: 'b', key: 'old' })).toBe('b-1');
  });
});
