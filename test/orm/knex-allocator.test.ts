import createKnex from 'knex';
import mssql from 'mssql';
import pg from 'pg';
import { expect, it, onTestFinished, vi } from 'vitest';
import { readLoginPath } from '../../src/orm/knex/schemas.js';
import { allocatorFromKnex, withIds } from '../../src/orm/knex.js';
import { allocator, onEach, tempFolder, uniqueName } from '../support/databases.js';
import { duplicatesIn, failureOf, range } from '../support/ids.js';
import { newDatabase, runAt } from './compare/world.js';
import { HUGE } from './shop.js';

function borrow(config, options = {}) {
  const knex = createKnex({ pool: { min: 0, max: 2 }, ...config });
  const ids = allocatorFromKnex(knex, options);
  onTestFinished(() => Promise.all([ids.close(), knex.destroy()]));
  return { knex, ids };
}

const afterCreate = (statement) => ({ pool: { afterCreate: (connection, done) => connection.query(statement, done) } });

onEach(['postgres'], 'Knex instances with different search paths', () => {
  async function setUp() {
    const { url, drop } = await newDatabase('postgres');
    onTestFinished(drop);
    const tables = ['public.plans', 'app.jobs', 'tenant.orders', 'other.orders'];
    await runAt(url, ...['app', 'tenant', 'other'].map((schema) => `CREATE SCHEMA ${schema}`));
    await runAt(url, ...tables.map((table) => `CREATE TABLE ${table} (id bigint PRIMARY KEY)`));
    return {
      url,
      /** A row where version 0.1 would have put it. */
      released: (schema, name, options) =>
        allocator({ url, table: `${schema}.idframe_sequences` }).create(name, options),
      /** Resolves to the keys that a new instance gives to 60 rows, which is more than a frame. */
      async insert(table, config, name = `${table} keys`, options = {}) {
        const { knex, ids } = borrow({ client: 'pg', connection: url, ...config });
        const rows = await withIds(knex, { [table]: ids.sequence(name, options) }).insert(
          table,
          range(1, 60).map(() => ({})),
        );
        return rows.map(({ id }) => id);
      },
      homes: async () =>
        (
          await runAt(url, "SELECT schemaname FROM pg_tables WHERE tablename = 'idframe_sequences' ORDER BY 1")
        )[0].flatMap(Object.values),
    };
  }

  it.each([
    ['plans', { searchPath: ['tenant', 'public'] }, { searchPath: ['public'] }, 'public'],
    ['plans', { searchPath: ['tenant', 'public'] }, {}, 'public'],
    ['jobs', { searchPath: ['tenant', 'app'] }, { searchPath: 'app' }, 'app'],
  ])('share one counter for %s, beside the table, case %#', async (table, one, another, home) => {
    const { insert, homes } = await setUp();
    const keys = await Promise.all([insert(table, one), insert(table, another), insert(table, one)]);
    expect([duplicatesIn(keys.flat()), await homes()]).toEqual([0, [home]]);
  });

  it.each([
    ['jobs', afterCreate('SET search_path = app')],
    ['app.jobs', {}],
    ['jobs', { searchPath: ['public', 'app'] }],
  ])('make one row for %s where they would choose different schemas, case %#', async (table, config) => {
    const { insert, homes, url } = await setUp();
    for (const name of ['first', 'second', 'third']) {
      await runAt(url, 'TRUNCATE app.jobs');
      const configs = [
        [table, config],
        ['jobs', { searchPath: 'app' }],
      ];
      const keys = await Promise.all([...configs, ...configs].map((each) => insert(...each, name)));
      const rows = await runAt(
        url,
        ...(await homes()).map((home) => `SELECT 1 FROM ${home}.idframe_sequences WHERE name = '${name}'`),
      );
      expect([duplicatesIn(keys.flat()), rows.flat().length]).toEqual([0, 1]);
    }
  });

  it.each([
    ['has a max', { max: 2 ** 31 - 1 }, 'SELECT 1'],
    ['lags behind an import', {}, 'INSERT INTO app.jobs VALUES (900000)'],
    ['has run far, and the table is empty', {}, 'UPDATE idframe_sequences SET next_value = 5000; DELETE FROM app.jobs'],
  ])('share the row of an instance with no searchPath, also if it %s', async (_, options, statement) => {
    const { insert, homes, url } = await setUp();
    const keys = await insert('app.jobs', {}, 's', options);
    await runAt(url, statement);
    keys.push(
      ...(await insert('jobs', { searchPath: 'app' }, 's', options)),
      ...(await insert('app.jobs', {}, 's', options)),
    );
    expect([duplicatesIn(keys), await homes()]).toEqual([0, ['public']]);
  });

  it('share one row when twelve start together and insert nothing, also with create: false', async () => {
    const { url, homes } = await setUp();
    await allocator({ url }).create('made before');
    for (const name of ['new', 'made before']) {
      const open = (searchPath, options) => {
        const { knex, ids } = borrow({ client: 'pg', connection: url, searchPath }, { onError() {}, ...options });
        withIds(knex, { 'app.jobs': ids.sequence(name) });
        return ids
          .sequence(name)
          .take(2000)
          .finally(() => ids.close());
      };
      const ids = await Promise.all(range(1, 12).map((at) => open(at % 2 ? undefined : 'app')));
      ids.push(await open('app', { create: false }), await open(undefined, { create: false }));
      expect(duplicatesIn(ids.flat())).toBe(0);
    }
    expect(await homes()).toContain('public');
  });

  it('warn where the account may not list a sequence as shared, and the cure shares it', async () => {
    const { url } = await setUp();
    const [role, warnings] = [uniqueName('u'), []];
    for (const schema of ['public', 'app'])
      await allocator({ url, table: `${schema}.idframe_sequences` }).create('other');
    await runAt(
      url,
      `CREATE ROLE ${role} LOGIN PASSWORD 'p'`,
      `GRANT USAGE ON SCHEMA app TO ${role}`,
      `GRANT ALL ON ALL TABLES IN SCHEMA app, public TO ${role}`,
    );
    const connection = Object.assign(new URL(url), { username: role, password: 'p' }).href;
    const next = (searchPath, options) =>
      borrow({ client: 'pg', connection, searchPath }, options).ids.sequence('jobs').next();
    expect(await next(['public', 'app'], { onError: ({ message }) => warnings.push(message) })).toBe(1);
    const [, table] = /Give (\S+) as the option table/.exec(warnings[0]);
    expect(await next('app', { table })).toBe(51);
  });

  it.each([
    ['has had rows', 'INSERT INTO app.jobs VALUES (1); DELETE FROM app.jobs', {}, 5000],
    ['is new, with create: false', 'SELECT 1', { create: false }, 5000],
    ['is new', 'SELECT 1', {}, 1],
  ])(
    "judge public's row, which nobody has listed, for an empty table that %s",
    async (_, statement, options, first) => {
      const { url, released } = await setUp();
      await Promise.all([released('public', 'jobs', { start: 5000 }), runAt(url, statement)]);
      const { ids } = borrow({ client: 'pg', connection: url, searchPath: 'app' }, options);
      expect(await ids.sequence('jobs').next()).toBe(first);
    },
  );

  it('go by the path at login, and not by one that is left on a connection, as behind a pooler', async () => {
    const { url } = await setUp();
    const client = new pg.Client(url);
    await client.connect();
    onTestFinished(() => client.end());
    await client.query('SET search_path = app');
    const select = async (query) => (await client.query({ text: query.render(String), rowMode: 'array' })).rows;
    expect(await readLoginPath(select)).toEqual(['$user', 'public']);
  });

  it("raise a row that tenants share above each one's keys", async () => {
    const { insert, url } = await setUp();
    await runAt(url, 'INSERT INTO other.orders VALUES (9000)');
    const first = async (schema) => (await insert('orders', afterCreate(`SET search_path = ${schema}`)))[0];
    expect([await first('tenant'), await first('other')]).toEqual([1, 9001]);
  });

  it('make a row on one connection, which may be all that a pooler gives', async () => {
    const { url } = await setUp();
    const role = uniqueName('u');
    await runAt(url, `CREATE ROLE ${role} LOGIN PASSWORD 'p' CONNECTION LIMIT 1`, `GRANT ALL ON SCHEMA app TO ${role}`);
    await allocator({ url, table: 'app.idframe_sequences' }).create('other');
    await runAt(url, `GRANT ALL ON app.idframe_sequences TO ${role}`);
    const connection = Object.assign(new URL(url), { username: role, password: 'p' }).href;
    expect(await borrow({ client: 'pg', connection, searchPath: 'app' }).ids.sequence('jobs').next()).toBe(1);
  });

  it('warn of a row that createAllocator() would not find, and the cure shares it', async () => {
    const { url, released } = await setUp();
    await released('app', 'jobs', { start: 5000 });
    const warnings = [];
    const { knex, ids } = borrow({ client: 'pg', connection: url }, { onError: (error) => warnings.push(error) });
    expect(await withIds(knex, { 'app.jobs': ids.sequence('jobs') }).insert('app.jobs', {})).toEqual({ id: 5000 });
    expect(warnings).toMatchObject([{ warning: true }]);
    const [, table] = /its row in (\S+), where only/.exec(warnings[0].message);
    expect(await allocator({ url, table }).sequence('jobs').next()).toBe(5050);
  });

  it('warn of a schema in the URL, which Knex does not read, and the cure shares it', async () => {
    const url = `${(await setUp()).url}?schema=app`;
    const warnings = [];
    const onError = ({ message }) => warnings.push(message);
    borrow({ client: 'pg', connection: url }, { onError });
    const { ids } = borrow({ client: 'pg', connection: url, searchPath: 'app' }, { onError });
    expect([await ids.sequence('s').next(), await allocator({ url }).sequence('s').next()]).toEqual([1, 51]);
    expect(warnings).toEqual([expect.stringContaining('as searchPath')]);
  });

  it('keep a counter each for tables of their own', async () => {
    const { insert } = await setUp();
    for (const schema of ['tenant', 'other'])
      expect(await insert('orders', { searchPath: [schema, 'public'] })).toEqual(range(1, 60));
  });

  it.each([
    ['plans', 'tenant', { searchPath: ['public'] }, { searchPath: ['tenant', 'public'] }],
    ['jobs', 'public', afterCreate('SET search_path = app'), { searchPath: 'app' }],
  ])('all use the counter for %s that version 0.1 made in %s', async (table, schema, one, another) => {
    const { insert, released, homes } = await setUp();
    await released(schema, `${table} keys`, { start: 5000 });
    const keys = [await insert(table, one), await insert(table, another)].flat();
    expect([keys[0], duplicatesIn(keys), await homes()]).toEqual([5000, 0, [schema]]);
  });

  it('move on above all counters where version 0.1 made several', async () => {
    const { insert, released } = await setUp();
    await released('tenant', 'plans keys', { start: 5000 });
    await released('other', 'plans keys', { start: 9000 });
    const keys = [];
    for (const schema of ['tenant', 'other', 'public'])
      keys.push(...(await insert('plans', { searchPath: [schema, 'public'] })));
    expect([keys[0], duplicatesIn(keys)]).toEqual([9000, 0]);
  });

  it("pass over a namesake that lags behind the table's keys, or has a max", async () => {
    const { insert, released, url } = await setUp();
    await runAt(url, 'INSERT INTO plans VALUES (700)');
    await released('tenant', 'plans keys', { start: 10 });
    await released('other', 'plans keys', { start: 9000, max: 9999 });
    expect((await insert('plans', {}))[0]).toBe(701);
  });

  it('list, describe and draw on many sequences, wherever they are', async () => {
    const { url, released } = await setUp();
    await released('public', 'plans', { start: 77 });
    const { ids } = borrow({ client: 'pg', connection: url, searchPath: ['tenant', 'public'] }, { timeoutMs: 60_000 });
    const sequences = range(100, 199).map((name) => ids.sequence(`s${name}`, { frameSize: 1, maxFrameSize: 1 }));
    for (const id of [1, 2, 3])
      expect(new Set(await Promise.all(sequences.map((each) => each.next())))).toEqual(new Set([id]));
    expect((await ids.list({ limit: 2 })).map(({ name }) => name)).toEqual(['plans', 's100']);
    expect((await ids.describe('plans')).next).toBe(77n);
  });

  it('name a wrong password, and pass every option on', async () => {
    const { url } = await setUp();
    const wrong = Object.assign(new URL(url), { password: 'wrong' }).href;
    expect((await failureOf(borrow({ client: 'pg', connection: wrong }).ids.sequence('s').next())).code).toBe(
      'UNAUTHORIZED',
    );
    const witness = `sqlite:${tempFolder()}/witness.db`;
    const { ids } = borrow({ client: 'pg', connection: url }, { witness, prefetch: false, allowUnsafeDatabase: true });
    await ids.sequence('s').next();
    expect(await allocator({ url: witness, table: 'idframe_witness' }).describe('s')).toMatchObject({ next: 51n });
  });
});

it.each([
  [{ type: 'token-credential', credential: { getToken() {} } }, 'token-credential'],
  [
    { type: 'azure-active-directory-password', userName: 'u', password: 'p', domain: 'd' },
    'azure-active-directory-password',
  ],
  [{ userName: 'u', password: 'p', domain: 'd' }, 'default'],
  [{ type: 'ntlm', userName: 'u', password: 'p', domain: 'd' }, 'ntlm'],
])("hands SQL Server's driver the login that Knex would, case %#", async ({ type, ...login }, expected) => {
  const connect = vi
    .spyOn(mssql.ConnectionPool.prototype, 'connect')
    .mockRejectedValue(new Error('stopped before the network'));
  onTestFinished(() => connect.mockRestore());
  await failureOf(borrow({ client: 'mssql', connection: { server: '127.0.0.1', type, ...login } }).ids.check());
  expect(connect.mock.contexts[0]._config().authentication).toEqual({ type: expected, options: login });
});

onEach(['mssql', 'oracle'], 'the Knex plugin', (sandbox) => {
  it('starts above the rows, and inserts and upserts with 64-bit keys', async () => {
    const db = await sandbox();
    const table = db.newTable();
    await db.knex.schema.createTable(table, (columns) => {
      columns.bigInteger('id').primary();
      columns.string('item', 20).unique();
      columns.string('note', 20);
    });
    await db.knex(table).insert({ id: `${HUGE}`, item: 'old', note: 'kept' });
    const keyed = withIds(db.knex, { [table]: db.open().sequence('s', { type: 'bigint' }) });
    expect(await keyed.insert(table, { item: 'a' })).toEqual({ id: HUGE + 1n, item: 'a' });
    await keyed.upsert(table, [{ item: 'a', note: 'met' }, { item: 'b', note: 'new' }, { item: 'old' }], 'item');
    const rows = await db
      .knex(table)
      .select(db.knex.raw(`?? - ${HUGE} AS ??`, ['id', 'step']), 'note')
      .orderBy('id');
    expect(rows.map(({ step, note }) => [Number(step), note])).toEqual([
      [0, 'kept'],
      [1, 'met'],
      [3, 'new'],
    ]);
  });
});
