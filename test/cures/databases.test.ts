import { expect, it, onTestFinished } from 'vitest';
import { newDatabase } from '../orm/compare/world.js';
import { onEach, sandboxAt } from '../support/databases.js';
import { accountWith, runScript } from '../support/dba.js';
import { failureOf } from '../support/ids.js';
import { idframe } from '../support/programs.js';
import { PASSWORD } from '../support/system.js';

const COLUMNS = 'name varchar(50), next_value bigint, frame_size int, max_value bigint';
const account = async (db) => {
  const url = await accountWith(db);
  if (db.dialect === 'postgres') onTestFinished(() => db.sql(`DROP OWNED BY ${new URL(url).username}`));
  return { url };
};
const userOf = ({ url }) => new URL(url).username;
const runNamed = (db, _, message) => db.sql(/Run (ALTER TABLE .*?)\. /.exec(message)[1]);
const grantAll = (db, options) => db.sql(`GRANT ALL ON ${db.table} TO ${userOf(options)}`);

async function workingAccount(db) {
  await db.open().create('s');
  const options = await account(db);
  await grantAll(db, options);
  return options;
}

/** `fault` sets a database up and gives the allocator's options. `cure` does what the message `says`. */
const CASES = {
  'a table with no key': {
    on: ['postgres'],
    fault: (db) => db.sql(`CREATE TABLE ${db.table} (${COLUMNS})`).then(() => ({})),
    says: 'add PRIMARY KEY (name)',
    cure: (db) => db.sql(`ALTER TABLE ${db.table} ADD PRIMARY KEY (name)`),
  },
  'two rows of one name': {
    on: ['postgres', 'mysql'],
    async fault(db) {
      await db.sql(`CREATE TABLE ${db.table} (${COLUMNS})`);
      await db.sql(`INSERT INTO ${db.table} VALUES ('s', 1, 50, NULL), ('s', 700, 50, NULL)`);
    },
    says: 'Keep the highest',
    cure: (db) => db.sql(`DELETE FROM ${db.table} WHERE next_value < 700`),
  },
  'an unlogged table': {
    on: ['postgres'],
    fault: (db) => db.sql(`CREATE UNLOGGED TABLE ${db.table} (${COLUMNS}, PRIMARY KEY (name))`).then(() => ({})),
    says: 'SET LOGGED',
    cure: runNamed,
  },
  'a table with no transactions': {
    on: ['mysql'],
    fault: (db) => db.sql(`CREATE TABLE ${db.table} (${COLUMNS}, PRIMARY KEY (name)) ENGINE = MyISAM`).then(() => ({})),
    says: 'ENGINE = InnoDB',
    cure: runNamed,
  },
  'a counter column that is full': {
    on: ['postgres', 'mysql'],
    async fault(db) {
      await db.sql(`CREATE TABLE ${db.table} (${COLUMNS.replace('next_value bigint', 'next_value smallint')})`);
      await db.sql(`INSERT INTO ${db.table} VALUES ('s', 32767, 50, NULL)`);
    },
    says: 'Widen the column',
    cure: (db) => db.knex.schema.alterTable(db.table, (table) => table.bigInteger('next_value').alter()),
  },
  'a missing routine': {
    on: ['postgres', 'mysql'],
    fault: (db) =>
      db
        .open()
        .create('s')
        .then(() => ({ procedure: true })),
    says: 'Have the scripts from "idframe sql" run',
    cure: async (db) =>
      runScript(db, (await idframe(['sql', db.dialect, '--table', db.table, '--only', 'routine'])).stdout),
  },
  'an account with no right on the table': {
    on: ['postgres'],
    fault: (db) =>
      db
        .open()
        .create('s')
        .then(() => account(db)),
    says: 'needs SELECT and UPDATE on the table',
    cure: (db, options) => db.sql(`GRANT SELECT, UPDATE ON ${db.table} TO ${userOf(options)}`),
  },
  'an account with no right on the schema': {
    on: ['postgres'],
    fault: async (db) => ({ ...(await db.sql('CREATE SCHEMA ids').then(() => account(db))), table: 'ids.counters' }),
    says: 'Grant USAGE on that schema, and CREATE',
    cure: (db, options) => db.sql(`GRANT USAGE, CREATE ON SCHEMA ids TO ${userOf(options)}`),
  },
  'an account that may not connect': {
    on: ['postgres'],
    async fault(db) {
      const options = await workingAccount(db);
      await db.sql(`REVOKE CONNECT ON DATABASE ${db.name} FROM PUBLIC`);
      return options;
    },
    says: 'Grant CONNECT',
    cure: (db, options) => db.sql(`GRANT CONNECT ON DATABASE ${db.name} TO ${userOf(options)}`),
  },
  'an expired password': {
    on: ['mysql'],
    async fault(db) {
      const options = await workingAccount(db);
      await db.sql(`ALTER USER ${userOf(options)} PASSWORD EXPIRE`);
      return options;
    },
    says: 'Set a new password',
    cure: (db, options) => db.sql(`ALTER USER ${userOf(options)} IDENTIFIED BY '${PASSWORD}'`),
  },
  'a row that is locked': {
    on: ['postgres', 'mysql'],
    async fault(db) {
      await db.open().create('s');
      db.holder = await db.knex.transaction();
      await db.holder(db.table).forUpdate();
      return { timeoutMs: 6000 };
    },
    says: 'find the session that holds the lock and end it',
    cure: (db) => db.holder.rollback(),
  },
};

onEach(['postgres', 'mysql'], 'what its message says cures', (_, database) => {
  it.each(Object.keys(CASES).filter((name) => CASES[name].on.includes(database)))('%s', async (title) => {
    const { fault, says, cure } = CASES[title];
    const { url, name, drop } = await newDatabase(database);
    onTestFinished(drop);
    const db = { ...(await sandboxAt(url)), name };
    const options = await fault(db);
    const sequence = db.open({ timeoutMs: 2000, prefetch: false, ...options }).sequence('s');
    const { message } = await failureOf(sequence.next());
    expect(message).toContain(says);
    await cure(db, options, message);
    expect(await sequence.next()).toBeGreaterThan(0);
  });
});
