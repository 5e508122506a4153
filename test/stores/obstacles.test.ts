import { expect, it } from 'vitest';
import { onEach } from '../support/databases.js';
import { accountWith } from '../support/dba.js';
import { failureOf } from '../support/ids.js';
import { idframeJson } from '../support/programs.js';

const HIBERNATE = {
  kind: 'hibernate',
  version: '5.4',
  optimizer: 'pooled',
  keyColumn: null,
  valueColumn: 'next_val',
  allocationSize: 50,
};

async function dangers(ids) {
  return (await ids.inspect()).filter(({ level }) => level === 'danger').map(({ message }) => message);
}

onEach(['sqlite', 'postgres', 'mysql'], 'what stops a draw is reported', (sandbox) => {
  it.each([
    ['two rows', [1001, 2001], /has 2 rows/],
    ['no row', [], /has no row/],
    ['a row that Hibernate may be reading', [51], /cannot be shared safely/],
  ])("in Hibernate's table of one row: %s", async (_, values, cause) => {
    const db = await sandbox();
    await db.sql(`CREATE TABLE ${db.table} (next_val BIGINT)`);
    for (const value of values) await db.sql(`INSERT INTO ${db.table} VALUES (${value})`);
    await failureOf(db.open({ layout: HIBERNATE, timeoutMs: 300 }).sequence('s').next());
    expect(await dangers(db.open({ layout: HIBERNATE }))).toEqual([expect.stringMatching(cause)]);
    await db.sql(`DELETE FROM ${db.table}`);
    await db.sql(`INSERT INTO ${db.table} VALUES (2001)`);
    expect(await dangers(db.open({ layout: HIBERNATE }))).toEqual([]);
  });
});

onEach(['postgres'], 'doctor', (sandbox) => {
  it('fails on a name with two rows', async () => {
    const db = await sandbox();
    await db.sql(`CREATE TABLE ${db.table} (seq_name text, seq_count bigint);
      INSERT INTO ${db.table} VALUES ('a', 1), ('b', 1), ('b', 51)`);
    const { status, findings } = await idframeJson(['doctor', ...db.flags, '--layout', 'eclipselink']);
    expect([status, findings.filter(({ level }) => level === 'danger')]).toMatchObject([
      1,
      [{ message: expect.stringContaining('"b" has 2 rows'), cure: 'Keep the highest.' }],
    ]);
  });

  it('reports a counter column that is full', async () => {
    const db = await sandbox();
    await db.open().create('s', { start: 2 ** 31 - 1 });
    await db.sql(`ALTER TABLE ${db.table} ALTER next_value TYPE integer`);
    expect((await failureOf(db.open().sequence('s').next())).code).toBe('EXHAUSTED');
    expect(await dangers(db.open())).toEqual([expect.stringContaining('ends at 2147483647')]);
  });

  it('reports row-level security on the counters', async () => {
    const db = await sandbox();
    await db.open().create('s');
    const url = await accountWith(db);
    await db.sql(`ALTER TABLE ${db.table} ENABLE ROW LEVEL SECURITY; GRANT ALL ON ${db.table} TO PUBLIC`);
    await expect(db.open({ url }).sequence('s').next()).rejects.toThrow(/BYPASSRLS/);
    expect(await dangers(db.open({ url }))).toEqual([expect.stringContaining('BYPASSRLS')]);
  });
});
