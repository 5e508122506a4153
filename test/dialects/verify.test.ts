import { expect, it, onTestFinished } from 'vitest';
import { newDatabase, runAt } from '../orm/compare/world.js';
import { ALL, IS_MARIADB, onEach, uniqueName, withCredentials } from '../support/databases.js';
import { idframe, idframeJson, launchCommand } from '../support/programs.js';
import { eventually } from '../support/system.js';

const LISTINGS = {
  postgres: "SELECT tablename FROM pg_tables WHERE tablename LIKE 'idframe%'",
  mysql: 'SHOW TABLES',
  sqlite: "SELECT name FROM sqlite_schema WHERE name LIKE 'idframe%'",
  mssql: 'SELECT name FROM sys.tables',
  oracle: 'SELECT table_name FROM user_tables',
};

async function emptyDatabase(database) {
  const { url, drop } = await newDatabase(database);
  onTestFinished(drop);
  return { url, tables: async () => (await runAt(url, LISTINGS[database]))[0] };
}

onEach(
  ALL.filter((name) => name !== 'pgbouncer'),
  'idframe verify',
  (_, database) => {
    it('passes, shows its progress, names no secret and leaves no table', async () => {
      const { url, tables } = await emptyDatabase(database);
      const { status, stdout, stderr } = await idframe(['verify', '--url', url]);
      expect(stdout).toMatch(/^idframe .* on Node .*\n.*\d\.\d.*\n\n(ok .*\n){5}\nPASSED/);
      expect(stdout).toMatch(/through [1-9]\d* kills?.*through [1-9]\d* rollbacks/s);
      expect(stdout + stderr).not.toMatch(/Idframe_1|127\.0\.0\.1/);
      expect([status, stderr.match(/\d of 5/g).length, await tables()]).toEqual([0, 5, []]);
    });

    if (database !== 'mysql') return;
    it('stops at once, and names the one table that it leaves, where the account may not drop it', async () => {
      const [{ url, tables }, user] = [await emptyDatabase(database), uniqueName('u')];
      const grant = `GRANT SELECT, INSERT, UPDATE, CREATE ON ${new URL(url).pathname.slice(1)}.* TO ${user}`;
      await runAt(url, `CREATE USER ${user} IDENTIFIED BY 'x'`, grant);
      onTestFinished(() => runAt(url, `DROP USER ${user}`));
      const { status, stderr } = await idframe(['verify', '--url', withCredentials(url, user, 'x')]);
      expect([status, (await tables()).flatMap(Object.values)]).toEqual([1, [/idframe_verify_\w+/.exec(stderr)[0]]]);
    });

    it("passes with MySQL's own login, where each table needs a primary key", async ({ skip }) => {
      skip(IS_MARIADB, 'MariaDB has neither');
      const [{ url }, user] = [await emptyDatabase(database), uniqueName('u')];
      await runAt(
        url,
        `CREATE USER ${user} IDENTIFIED WITH caching_sha2_password BY 'x'`,
        `GRANT ALL ON ${new URL(url).pathname.slice(1)}.* TO ${user}`,
        'SET GLOBAL sql_require_primary_key = ON',
      );
      onTestFinished(() => runAt(url, 'SET GLOBAL sql_require_primary_key = OFF', `DROP USER ${user}`));
      expect(await idframeJson(['verify', '--url', withCredentials(url, user, 'x')])).toMatchObject({ passed: true });
    });
  },
);

onEach(['postgres'], 'idframe verify', () => {
  it('fails each check on a server that loses or changes writes', async () => {
    const { url, tables } = await emptyDatabase('postgres');
    // Every new table of counters gets a trigger, which takes some moves back once they have been reported.
    await runAt(
      url,
      `CREATE FUNCTION undo() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF pg_trigger_depth() = 1 AND OLD.next_value % 5 = 1 AND random() < 0.5 THEN
          EXECUTE format('UPDATE %s SET next_value = $1 WHERE name = $2', TG_RELID::regclass) USING OLD.next_value, OLD.name;
        END IF; RETURN NULL; END $$`,
      `CREATE FUNCTION spoil() RETURNS event_trigger LANGUAGE plpgsql AS $$ DECLARE made record; BEGIN
        FOR made IN SELECT objid FROM pg_event_trigger_ddl_commands() JOIN pg_attribute ON attrelid = objid
          WHERE object_type = 'table' AND attname = 'next_value' LOOP
          EXECUTE format('CREATE TRIGGER undo AFTER UPDATE ON %s FOR EACH ROW EXECUTE FUNCTION undo()', made.objid::regclass);
        END LOOP; END $$`,
      "CREATE EVENT TRIGGER spoil ON ddl_command_end WHEN TAG IN ('CREATE TABLE') EXECUTE FUNCTION spoil()",
    );
    const { status, checks, verdict } = await idframeJson(['verify', '--url', url]);
    expect([status, checks.map(({ passed }) => passed), verdict, await tables()]).toEqual([
      1,
      [true, false, false, false, false],
      expect.stringMatching(/^FAILED: conformance, contention/),
      [],
    ]);
  });

  it('removes its tables when it is interrupted', async () => {
    const { url, tables } = await emptyDatabase('postgres');
    const { child, finished } = launchCommand(['verify', '--url', url]);
    await eventually(async () => (await tables()).length >= 3);
    child.kill('SIGINT');
    expect([(await finished).status, await tables()]).toEqual([130, []]);
  });

  it('says why it cannot begin', async () => {
    const { url } = await emptyDatabase('postgres');
    const { status, stderr } = await idframe(['verify', '--url', withCredentials(url, 'postgres', 's3cret')]);
    expect([status, stderr.includes('s3cret'), stderr]).toEqual([
      1,
      false,
      expect.stringContaining('refused the login'),
    ]);
  });
});
