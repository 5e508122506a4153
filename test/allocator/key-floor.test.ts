import { expect, it, onTestFinished } from 'vitest';
import { ALL, IS_MARIADB, onEach, tempFolder } from '../support/databases.js';
import { failureOf } from '../support/ids.js';
import { idframeJson } from '../support/programs.js';

async function tableWith(db, ...keys) {
  const table = db.newTable();
  await db.sql(`CREATE TABLE ${table} (id ${db.bigint} NOT NULL PRIMARY KEY)`);
  for (const key of keys) await db.sql(`INSERT INTO ${table} VALUES (${key})`);
  return `${table}.id`;
}

onEach(ALL, 'syncFrom', (sandbox) => {
  it('raises a row that lags, makes one that is missing, and leaves one that is ahead', async () => {
    const db = await sandbox();
    const syncFrom = [await tableWith(db, 7, 1000), await tableWith(db, 400), await tableWith(db)];
    const ids = db.open();
    await ids.create('lags');
    await ids.create('ahead', { start: 5000 });
    const firsts = ['lags', 'missing', 'ahead'].map((name) => ids.sequence(name, { syncFrom }).next());
    expect(await Promise.all(firsts)).toEqual([1001, 1001, 5000]);
  });

  it("leaves another region's keys alone, and looks again after reset()", async () => {
    const db = await sandbox();
    const syncFrom = await tableWith(db, 5, 1200, 9000);
    const sequence = db.open().sequence('s', { syncFrom, start: 1000, max: 1999 });
    expect(await sequence.next()).toBe(1201);
    await db.sql(`INSERT INTO ${syncFrom.split('.')[0]} VALUES (1700)`);
    sequence.reset();
    expect((await sequence.lease(1)).first).toBe(1701);
  });

  it('issues nothing while a column cannot be read, and refuses options that differ', async () => {
    const db = await sandbox();
    const ids = db.open();
    const error = await failureOf(ids.sequence('s', { syncFrom: 'no_such.id' }).next());
    expect([error.code, await db.counter('s')]).toEqual(['NOT_FOUND', undefined]);
    expect(ids.sequence('s', { syncFrom: ['no_such.id'] })).toBe(ids.sequence('s'));
    expect(() => ids.sequence('s', { syncFrom: 'other.id' })).toThrow(/already open with syncFrom/);
    expect(() => ids.sequence('t', { syncFrom: [] })).toThrow(/needs the key columns/);
  });
});

onEach(ALL, 'sync', (sandbox) => {
  it("reads the keys from another database than the counters'", async () => {
    const db = await sandbox();
    const args = ['sync', 's', '--from', await tableWith(db, 41), '--url', `sqlite:${tempFolder()}/ids.db`];
    expect(await idframeJson([...args, '--from-url', db.url])).toMatchObject({ after: '42', raised: true });
    expect(await db.counter('s')).toBeUndefined();
  });
});

const GENERATED = {
  postgres: ['serial PRIMARY KEY', 'bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY'],
  mysql: ["int unsigned AUTO_INCREMENT PRIMARY KEY COMMENT 'it''s the key'"],
  sqlite: ['INTEGER PRIMARY KEY', 'INTEGER PRIMARY KEY AUTOINCREMENT'],
};

onEach(Object.keys(GENERATED), 'doctor', (sandbox, database) => {
  const secondCounters = async (db, column) =>
    (await idframeJson(['doctor', '--from', `s=${column}`, ...db.flags])).findings.filter(({ message }) =>
      message.includes('second counter'),
    );

  if (database === 'postgres' || (database === 'mysql' && IS_MARIADB))
    it('finds a trigger that numbers the column, and no other', async () => {
      const db = await sandbox();
      const [numbered, other] = [await tableWith(db), await tableWith(db)].map((column) => column.split('.')[0]);
      await db.sql(`CREATE SEQUENCE ${numbered}_s`);
      onTestFinished(() => db.sql(`DROP SEQUENCE ${numbered}_s`));
      for (const [table, value] of [
        [numbered, database === 'mysql' ? `NEXTVAL(${numbered}_s)` : `nextval('${numbered}_s')`],
        [other, 'ABS(NEW.id)'],
      ]) {
        const trigger = `CREATE TRIGGER ${table}_t BEFORE INSERT ON ${table} FOR EACH ROW`;
        if (database === 'mysql') await db.sql(`${trigger} SET NEW.id = ${value}`);
        else {
          await db.sql(`CREATE FUNCTION ${table}_f() RETURNS trigger LANGUAGE plpgsql
            AS $$ BEGIN NEW.id := ${value}; RETURN NEW; END $$; ${trigger} EXECUTE FUNCTION ${table}_f()`);
          onTestFinished(() => db.sql(`DROP FUNCTION ${table}_f CASCADE`));
        }
      }
      await db.open().create('s');
      expect([await secondCounters(db, `${numbered}.id`), await secondCounters(db, `${other}.id`)]).toMatchObject([
        [{ message: expect.stringContaining(`${numbered}_t`) }],
        [],
      ]);
    });

  it.each(GENERATED[database])('finds the second counter in "%s", and its cure works', async (definition) => {
    const db = await sandbox();
    const [table, child] = [db.newTable(), db.newTable()];
    await db.sql(`CREATE TABLE ${table} (id ${definition}, item int)`);
    const type = database === 'mysql' ? 'int unsigned' : 'int';
    await db.sql(`CREATE TABLE ${child} (parent ${type}, FOREIGN KEY (parent) REFERENCES ${table} (id))`);
    const [finding] = await secondCounters(db, `${table}.id`);
    expect([finding.level, await secondCounters(db, await tableWith(db))]).toEqual(['warning', []]);
    if (database === 'sqlite') return expect(finding.cure).toContain('BIGINT PRIMARY KEY NOT NULL');
    await db.knex.transaction(async (trx) => {
      for (const statement of finding.cure.replace('Run: ', '').split('; ')) await trx.raw(statement);
    });
    expect(await secondCounters(db, `${table}.id`)).toEqual([]);
    await expect(db.knex(table).insert({ item: 1 })).rejects.toThrow(/null|default/);
  });
});

onEach(['postgres', 'mysql'], 'syncFrom', (sandbox) => {
  it.each([
    ['deleted', (db) => db.knex(db.table).delete()],
    ['set back', (db) => db.knex(db.table).update({ next_value: 1 })],
  ])('refuses a row that it has seen, but could not draw on, once that is %s', async (_, lose) => {
    const db = await sandbox();
    const ids = db.open({ timeoutMs: 1000, prefetch: false });
    const orders = ids.sequence('orders', { syncFrom: await tableWith(db, 1, 460) });
    await ids.create('orders', { start: 501 });
    const holder = await db.knex.transaction();
    await holder(db.table).forUpdate();
    expect((await failureOf(orders.next())).code).toBe('UNAVAILABLE');
    await holder.rollback();
    await db.knex.transaction((trx) =>
      trx(db.table)
        .forUpdate()
        .then(() => lose({ ...db, knex: trx })),
    );
    expect((await failureOf(orders.next())).code).toBe('REWOUND');
    orders.reset();
    expect(await orders.next()).toBe(461);
  });
});
