import Database from 'better-sqlite3';
import { Kysely, MssqlDialect, MysqlDialect, PostgresDialect, SqliteDialect, sql } from 'kysely';
import mysql from 'mysql2';
import pg from 'pg';
import { withIds } from '../../../src/orm/kysely.js';
import { kyselyOptions } from '../../support/driver-options.js';
import { databasesFor, load, unrun } from '../versions.js';
import { compare, OLD, TOO_LONG } from './compare.js';

async function open({ database, url, file, sequences }) {
  const dialect = {
    postgres: () =>
      new PostgresDialect({ pool: new pg.Pool({ connectionString: url, max: 2, allowExitOnIdle: true }) }),
    mysql: () => new MysqlDialect({ pool: mysql.createPool({ uri: url, connectionLimit: 2 }) }),
    mssql: () => new MssqlDialect(kyselyOptions(url, load)),
    sqlite: () => new SqliteDialect({ database: new Database(file) }),
  }[database]();
  const db = new Kysely({ dialect: sequences ? withIds(dialect, sequences) : dialect });
  const into = (rows, on = db) => on.insertInto('orders').values(rows);
  const merging = (rows, set) =>
    database === 'mysql'
      ? into(rows).onDuplicateKeyUpdate(set)
      : into(rows).onConflict((on) => on.column('name').doUpdateSet(set));
  const ignoring = (rows, on) =>
    database === 'mysql' ? into(rows, on).ignore() : into(rows, on).onConflict((any) => any.doNothing());
  return {
    db,
    into,
    merging,
    ignoring,
    insertUnlessThere: database !== 'mssql' && ((rows) => ignoring(rows).execute()),
    insert: (rows) => into(rows).execute(),
    // For SQL Server it has only MERGE, which the plugin refuses without a key.
    upsert: (row) => (database === 'mssql' ? into(row) : merging(row, { note: row.note })).execute(),
    transaction: (body) => db.transaction().execute((trx) => body((rows) => into(rows, trx).execute())),
    ignoringIn: (body) =>
      db.transaction().execute((trx) =>
        body(
          (rows) => ignoring(rows, trx).execute(),
          (text) => sql.raw(text).execute(trx),
        ),
      ),
    // Kysely closes only a driver that it has used.
    close: () => sql`SELECT 1`.execute(db).then(() => db.destroy()),
  };
}

/** Where no row went in, SQLite repeats whatever it reported last. */
const noStaleId = (database, { returned }) =>
  database === 'sqlite' && { returned: returned.map(({ insertId, ...rest }) => rest) };

compare('Kysely', [...databasesFor(), ...unrun('mssql')], open, {
  'one row': ({ insert }) => insert({ name: 'a' }),
  'several rows': ({ insert }) => insert([{ name: 'a' }, { name: 'b', id: undefined }, { name: 'c' }]),
  'a given key': ({ insert }) => insert({ name: 'a', id: 5 }),
  'a given key last': { on: ['postgres', 'mysql'], run: ({ insert }) => insert([{ name: 'a' }, { name: 'b', id: 5 }]) },
  'a null key': { on: ['mysql', 'sqlite'], run: ({ insert }) => insert({ name: 'a', id: null }) },
  'DEFAULT as the key': { on: ['postgres', 'mysql'], run: ({ insert }) => insert({ name: 'a', id: sql`default` }) },
  'default values': { on: ['postgres', 'sqlite'], run: ({ db }) => db.insertInto('tags').defaultValues().execute() },
  returning: {
    on: ['postgres', 'sqlite'],
    run: ({ into }) =>
      into([{ name: 'a' }, { name: 'b' }])
        .returningAll()
        .execute(),
  },
  'a subquery among the values': ({ db }) =>
    db
      .insertInto('items')
      .values({ name: 'x', order_id: db.selectFrom('orders').select('id').limit(1) })
      .execute(),
  'a compiled query, twice': async ({ db }) => {
    const query = db.insertInto('tags').values({ name: null }).compile();
    return [(await db.executeQuery(query)).insertId, (await db.executeQuery(query)).insertId];
  },
  'an insert in a WITH clause': {
    on: ['postgres'],
    run: ({ db }) =>
      db
        .with('made', (inner) => inner.insertInto('orders').values({ name: 'a' }).returning('id'))
        .insertInto('items')
        .values((eb) => ({ name: 'x', order_id: eb.selectFrom('made').select('id') }))
        .returningAll()
        .execute(),
  },
  'a duplicate': { fails: ['postgres', 'mysql', 'sqlite'], run: ({ insert }) => insert({ name: 'old' }) },
  'an upsert of a new row': ({ upsert }) => upsert({ name: 'a', note: 'new' }),
  'an upsert that meets a row': { run: ({ upsert }) => upsert({ name: 'old', note: 'met' }), instead: noStaleId },
  'an upsert of old and new rows': ({ merging }) =>
    merging([{ name: 'old' }, { name: 'a' }, { name: 'b' }], { note: 'x' }).execute(),
  'an upsert that updates nothing': {
    on: ['mysql'],
    run: ({ merging }) => merging({ name: 'old' }, { id: sql`LAST_INSERT_ID(id)` }).execute(),
  },
  'an upsert by the key that sets every column': {
    on: ['postgres'],
    run: ({ into }) =>
      into([{ id: OLD, name: 'renamed' }, { name: 'a' }])
        .onConflict((on) => on.column('id').doUpdateSet({ id: sql`excluded.id`, name: sql`excluded.name` }))
        .execute(),
  },
  'an upsert with bad data': {
    fails: ['postgres', 'mysql'],
    run: ({ upsert }) => upsert({ name: 'a', note: TOO_LONG }),
  },
  'a row that is ignored': { run: ({ ignoring }) => ignoring({ name: 'old' }).execute(), instead: noStaleId },
  'ignored and new rows': ({ ignoring }) => ignoring([{ name: 'old' }, { name: 'a' }]).execute(),
});
